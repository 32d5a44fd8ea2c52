load("//tools:defs.bzl", "uk_library")

package(
    default_testonly = True,
    default_visibility = ["//:__subpackages__"],
)

# Apart from //sched, whose users need no GoogleTest.
uk_library(
    name = "testing",
    srcs = ["seeds.cc"],
    hdrs = ["seeds.h"],
    visibility = ["//visibility:public"],
    deps = [
        "//arch:interface",
        "//sched",
        "//stackpool",
        "@com_google_absl//absl/functional:function_ref",
        "@com_google_absl//absl/strings",
        "@com_google_googletest//:gtest",
    ],
)

uk_library(
    name = "scheduler_fixture",
    srcs = ["scheduler_fixture.cc"],
    hdrs = ["scheduler_fixture.h"],
    deps = [
        "//sched",
        "//sync/testing:scale",
        "@com_google_googletest//:gtest",
    ],
)

uk_library(
    name = "helpers",
    hdrs = ["helpers.h"],
    deps = [
        ":scheduler_fixture",
        "//sched",
        "//stackpool",
        "//sync",
        "@com_google_absl//absl/strings",
        "@com_google_googletest//:gtest",
    ],
)

uk_library(
    name = "expect_error",
    hdrs = ["expect_error.h"],
    deps = [
        "@com_google_absl//absl/status",
        "@com_google_absl//absl/strings",
        "@com_google_googletest//:gtest",
    ],
)

uk_library(
    name = "diagnostics",
    hdrs = ["diagnostics.h"],
    deps = [
        "//sched",
        "//sync",
        "//sync/testing:scale",
        "@com_google_absl//absl/strings",
        "@com_google_googletest//:gtest",
    ],
)

uk_library(
    name = "cpu_vp_record",
    srcs = ["cpu_vp_record.cc"],
    hdrs = ["cpu_vp_record.h"],
    deps = ["//sched:core"],
)
