load("//tools:defs.bzl", "uk_benchmark", "uk_library")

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
    visibility = ["//visibility:public"],
    deps = ["//arch"],
)

uk_benchmark(
    name = "context_benchmark",
    srcs = ["context_benchmark.cc"],
    deps = [":context"],
)
