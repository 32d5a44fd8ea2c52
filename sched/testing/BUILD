load("//tools:defs.bzl", "uk_library")

# Apart from //sched, whose users need no GoogleTest.
uk_library(
    name = "testing",
    testonly = True,
    srcs = ["seeds.cc"],
    hdrs = ["seeds.h"],
    visibility = ["//visibility:public"],
    deps = [
        "//arch",
        "//sched",
        "//stackpool",
        "@com_google_absl//absl/functional:function_ref",
        "@com_google_absl//absl/strings",
        "@com_google_googletest//:gtest",
    ],
)
