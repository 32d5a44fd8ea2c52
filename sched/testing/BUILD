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
    name = "scale",
    hdrs = ["scale.h"],
)

uk_library(
    name = "scheduler_fixture",
    srcs = ["scheduler_fixture.cc"],
    hdrs = ["scheduler_fixture.h"],
    deps = [
        ":scale",
        "//sched",
        "@com_google_googletest//:gtest",
    ],
)

uk_library(
    name = "helpers",
    hdrs = ["helpers.h"],
    deps = [
        ":scheduler_fixture",
        "//sched",
        "//sync",
        "@com_google_absl//absl/strings",
    ],
)
