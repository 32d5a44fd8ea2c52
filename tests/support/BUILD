load("//tools:defs.bzl", "uk_library")

package(
    default_testonly = True,
    default_visibility = ["//:__subpackages__"],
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
    name = "runtime_fixture",
    srcs = ["runtime_fixture.cc"],
    hdrs = ["runtime_fixture.h"],
    deps = [
        ":scale",
        ":scheduler_fixture",
        "//reactor",
        "@com_google_googletest//:gtest",
    ],
)
