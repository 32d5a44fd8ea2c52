# The tests of //sync that need user threads. They are here because sync does not depend on sched.

load("//tools:defs.bzl", "uk_library", "uk_test", "uk_tests")

SUBJECTS = [
    "report_test",
    "simulated_lock_test",
    "stalled_waiter_test",
]

uk_tests(
    names = SUBJECTS,
    deps = [
        "//sched",
        "//sched/testing",
        "//sched/testing:scheduler_fixture",
        "//sync",
        "//sync/testing:locks",
        "//sync/testing:scale",
    ],
)

uk_library(
    name = "user_casts",
    testonly = True,
    srcs = ["user_casts.cc"],
    deps = [
        "//sched",
        "//sched/testing:scheduler_fixture",
        "//sync/testing:cast",
        "@com_google_googletest//:gtest",
    ],
    alwayslink = True,
)

# Their cases are in sync/contention_test.cc and sync/wake_test.cc.
SUITES = [
    "contention",
    "wake",
]

[
    uk_test(
        name = suite + "_test",
        srcs = [],
        deps = [
            ":user_casts",
            "//sync:{}_suite".format(suite),
        ],
    )
    for suite in SUITES
]

filegroup(
    name = "test_programs",
    testonly = True,
    srcs = SUBJECTS + [suite + "_test" for suite in SUITES],
    visibility = ["//tests/valgrind:__pkg__"],
)
