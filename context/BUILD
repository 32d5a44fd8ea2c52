load("//tools:defs.bzl", "uk_benchmark", "uk_library", "uk_test")

uk_library(
    name = "context",
    srcs = [
        "context.cc",
        "internal/tools.h",
        "thread_errno.cc",
    ],
    hdrs = [
        "context.h",
        "internal/host.h",
        "thread_errno.h",
        "version.h",
    ],
    visibility = ["//tools/bazel:above_context"],
    deps = [
        "//arch",
        "//arch:interface",
    ],
)

uk_benchmark(
    name = "context_benchmark",
    srcs = ["context_benchmark.cc"],
    deps = [":context"],
)

uk_test(
    name = "context_test",
    srcs = ["context_test.cc"],
    copts = ["-fno-omit-frame-pointer"],
    optimize = True,
    visibility = ["//tests/sync:__pkg__"],
    deps = [":context"],
)

# The library's sources are compiled in, so that the optimiser sees through every call.
uk_test(
    name = "context_lto_test",
    srcs = [
        "context.cc",
        "context_test.cc",
        "internal/tools.h",
        "thread_errno.cc",
    ],
    copts = [
        "-O2",
        "-flto",
        "-fomit-frame-pointer",
        "-DUK_NO_FRAME_POINTERS",
    ],
    linkopts = [
        "-O2",
        "-flto",
    ],
    optimize = True,
    tags = ["no_sanitizer"],
    deps = [":context"],
)
