load("//tools:defs.bzl", "uk_benchmark", "uk_library", "uk_tests")

uk_library(
    name = "stackpool",
    srcs = [
        "internal/arena.cc",
        "internal/arena.h",
        "overflow_reporter.cc",
        "stack_cache.cc",
        "stack_pool.cc",
    ],
    hdrs = [
        "overflow_reporter.h",
        "stack.h",
        "stack_cache.h",
        "stack_pool.h",
        "version.h",
    ],
    linkopts = ["-pthread"],
    visibility = ["//tools/bazel:above_stackpool"],
    deps = [
        "//arch",
        "//arch:interface",
        "@com_google_absl//absl/status",
        "@com_google_absl//absl/status:statusor",
        "@com_google_absl//absl/strings",
    ],
)

uk_benchmark(
    name = "stackpool_benchmark",
    srcs = ["stackpool_benchmark.cc"],
    deps = [":stackpool"],
)

uk_tests(
    names = [
        "overflow_reporter_test",
        "stack_cache_test",
        "stack_pool_test",
    ],
    deps = [
        ":stackpool",
        "//arch",
    ],
)
