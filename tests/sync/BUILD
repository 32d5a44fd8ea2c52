load("//tools:defs.bzl", "uk_test")

uk_test(
    name = "threads_test",
    srcs = [
        "cast.cc",
        "cast.h",
        "contention_test.cc",
        "gates.cc",
        "gates.h",
        "lock_pairs.h",
        "report_test.cc",
        "simulated_lock_test.cc",
        "stalled_waiter_test.cc",
        "wake_test.cc",
    ],
    deps = [
        "//sched",
        "//sched/testing",
        "//sched/testing:scale",
        "//sched/testing:scheduler_fixture",
        "//sync",
    ],
)

# Not stackpool's own tests, which read guards and use up the mappings on purpose.
UNDER_VALGRIND = [
    ":threads_test",
    "//context:context_test",
    "//sync:sync_test",
]

sh_test(
    name = "valgrind_test",
    srcs = ["valgrind_test.sh"],
    args = ["$(rootpath {})".format(test) for test in UNDER_VALGRIND],
    data = UNDER_VALGRIND,
    tags = ["no_sanitizer"],
)

sh_test(
    name = "annotations_test",
    size = "small",
    srcs = ["annotations_test.sh"],
    args = ["$(rootpath annotations_probe.cc)"],
    data = [
        "annotations_probe.cc",
        "//arch:headers",
        "//sync:headers",
    ],
    tags = ["no_sanitizer"],
)
