load("//tools:defs.bzl", "uk_library", "uk_test")

uk_library(
    name = "helpers",
    testonly = True,
    hdrs = ["helpers.h"],
    visibility = ["//tests:__subpackages__"],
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

uk_test(
    name = "dispatcher_test",
    srcs = ["dispatcher_test.cc"],
    deps = [":helpers"],
)

uk_test(
    name = "group_test",
    srcs = ["group_test.cc"],
    deps = [":helpers"],
)

uk_test(
    name = "rest_test",
    srcs = ["rest_test.cc"],
    deps = [":helpers"],
)

uk_test(
    name = "balance_test",
    srcs = ["balance_test.cc"],
    deps = [":helpers"],
)

uk_test(
    name = "stress_test",
    srcs = ["stress_test.cc"],
    deps = [":helpers"],
)

config_setting(
    name = "optimised",
    values = {"compilation_mode": "opt"},
)

LTO = select({
    ":optimised": ["-flto"],
    "//conditions:default": [],
})

# Its own copies of the switch's sources take the place of the library's.
uk_test(
    name = "state_test",
    srcs = [
        "state_test.cc",
        "//sched:switch_sources",
    ],
    copts = LTO,
    linkopts = LTO,
    optimize = True,
    deps = [":helpers"],
)
