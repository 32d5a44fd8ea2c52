load("//tools:defs.bzl", "uk_library")

package(
    default_testonly = True,
    default_visibility = ["//:__subpackages__"],
)

uk_library(
    name = "testing",
    srcs = [
        "ends.cc",
        "interrupter.cc",
        "stuck_calls.cc",
    ],
    hdrs = [
        "ends.h",
        "interrupter.h",
        "stuck_calls.h",
    ],
    copts = [
        "-O0",
        "-U_FORTIFY_SOURCE",
    ],
    deps = [
        "//arch:interface",
        "//reactor/testing:user_threads",
        "//sched",
        "//sync",
        "//syscalls",
    ],
)
