load("//tools:defs.bzl", "uk_library", "uk_test")

uk_library(
    name = "helpers",
    testonly = True,
    hdrs = ["helpers.h"],
    deps = [
        "//sched",
        "//sync",
        "//tests/support:scheduler_fixture",
        "@com_google_absl//absl/strings",
    ],
)

uk_test(
    name = "thread_test",
    srcs = ["thread_test.cc"],
    deps = [":helpers"],
)
