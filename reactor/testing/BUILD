load("//tools:defs.bzl", "uk_library")

package(
    default_testonly = True,
    default_visibility = ["//:__subpackages__"],
)

uk_library(
    name = "runtime_fixture",
    srcs = ["runtime_fixture.cc"],
    hdrs = ["runtime_fixture.h"],
    deps = [
        "//reactor",
        "//sched/testing:scheduler_fixture",
        "//sync/testing:scale",
        "@com_google_googletest//:gtest",
    ],
)

uk_library(
    name = "user_threads",
    hdrs = ["user_threads.h"],
    deps = ["//sched"],
)

uk_library(
    name = "syscall_hook",
    srcs = ["syscall_hook.cc"],
    hdrs = ["syscall_hook.h"],
    linkopts = ["-Wl,--wrap=syscall"],
    alwayslink = True,
)

uk_library(
    name = "fd_pair",
    hdrs = ["fd_pair.h"],
    visibility = ["//reactor:__pkg__"],
    deps = ["@com_google_googletest//:gtest"],
)

uk_library(
    name = "backend_fixture",
    hdrs = ["backend_fixture.h"],
    visibility = ["//reactor:__pkg__"],
    deps = [
        ":user_threads",
        "//reactor:backends",
        "@com_google_googletest//:gtest",
    ],
)
