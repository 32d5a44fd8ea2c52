load("//tools:defs.bzl", "uk_benchmark", "uk_facade", "uk_library", "uk_test", "uk_tests")

# The internal headers that public ones include.
INLINE = [
    "internal/backoff.h",
    "internal/channel_state.h",
    "internal/count.h",
    "internal/lock_queue.h",
    "internal/parker.h",
    "internal/select_case.h",
    "internal/simulator.h",
    "internal/wait_queue.h",
]

uk_facade(
    name = "sync",
    parts = [
        ":channel",
        ":coordination",
        ":cpu_vp_locks",
        ":mutex",
        ":parker",
    ],
    shown = INLINE,
    visibility = ["//tools/bazel:above_sync"],
)

# For the components above: see internal/interface.h.
uk_facade(
    name = "interface",
    parts = [
        ":channel",
        ":coordination",
        ":cpu_vp_locks",
        ":mutex",
        ":parker",
    ],
    shown = INLINE + [
        "internal/cancellable_lock.h",
        "internal/futex.h",
        "internal/interface.h",
    ],
    visibility = [
        "//sync/testing:__pkg__",
        "//tools/bazel:built_on_sync",
    ],
)

# SpinLock and FifoLock alone: they link nothing but the standard library.
uk_library(
    name = "cpu_vp_locks",
    hdrs = [
        "annotations.h",
        "fifo_lock.h",
        "internal/backoff.h",
        "spin_lock.h",
        "version.h",
    ],
    visibility = ["//tools/bazel:above_sync"],
    deps = ["//arch"],
)

uk_library(
    name = "parker",
    srcs = [
        "cancel_scope.cc",
        "coarse_timeout.cc",
        "deadline.cc",
        "internal/cancellable_lock.cc",
        "internal/futex.cc",
        "internal/futex_parker.cc",
        "internal/lock_queue.cc",
        "internal/parker.cc",
        "internal/simulator.cc",
        "internal/wait_queue.cc",
    ],
    hdrs = [
        "cancel_scope.h",
        "coarse_timeout.h",
        "deadline.h",
        "internal/cancellable_lock.h",
        "internal/count.h",
        "internal/futex.h",
        "internal/interface.h",
        "internal/lock_queue.h",
        "internal/parker.h",
        "internal/simulator.h",
        "internal/wait_queue.h",
        "wait_status.h",
    ],
    linkopts = ["-pthread"],
    deps = [
        ":cpu_vp_locks",
        "//arch",
        "//arch:interface",
        "@com_google_absl//absl/time",
    ],
)

uk_library(
    name = "mutex",
    srcs = [
        "condition_variable.cc",
        "internal/deadlock.cc",
        "internal/deadlock.h",
        "mutex.cc",
        "shared_mutex.cc",
    ],
    hdrs = [
        "condition_variable.h",
        "mutex.h",
        "shared_mutex.h",
    ],
    deps = [
        ":cpu_vp_locks",
        ":parker",
        "//arch",
        "//arch:interface",
    ],
)

uk_library(
    name = "coordination",
    srcs = [
        "barrier.cc",
        "event.cc",
        "once.cc",
        "semaphore.cc",
        "wait_group.cc",
    ],
    hdrs = [
        "barrier.h",
        "event.h",
        "once.h",
        "semaphore.h",
        "wait_group.h",
    ],
    deps = [
        ":cpu_vp_locks",
        ":parker",
        "//arch",
        "//arch:interface",
        "@com_google_absl//absl/cleanup",
        "@com_google_absl//absl/functional:function_ref",
    ],
)

uk_library(
    name = "channel",
    srcs = ["select.cc"],
    hdrs = [
        "channel.h",
        "internal/channel_state.h",
        "internal/select_case.h",
        "select.h",
    ],
    deps = [
        ":cpu_vp_locks",
        ":parker",
        "//arch",
        "//arch:interface",
    ],
)

SUBJECTS = [
    "barrier_test",
    "cancel_scope_test",
    "channel_test",
    "coarse_timeout_test",
    "condition_variable_test",
    "deadline_test",
    "event_test",
    "internal/cancellable_lock_test",
    "internal/lock_queue_test",
    "internal/parker_test",
    "lock_test",
    "mutex_test",
    "once_test",
    "select_test",
    "semaphore_test",
    "shared_mutex_test",
    "wait_group_test",
]

uk_tests(
    names = SUBJECTS,
    deps = [
        ":interface",
        "//sync/testing:actor",
        "//sync/testing:locks",
        "//sync/testing:scale",
    ],
)

# Suites that suit any kind of thread. They are libraries so that //sched/sync_tests can run them on
# user threads without compiling them again.
SUITES = [
    "contention",
    "wake",
]

[
    uk_library(
        name = suite + "_suite",
        testonly = True,
        srcs = [suite + "_test.cc"],
        # As uk_test does, since optimising triples the build time.
        copts = [
            "-O0",
            "-U_FORTIFY_SOURCE",
        ],
        visibility = ["//sched/sync_tests:__pkg__"],
        deps = [
            ":sync",
            "//sync/testing:cast",
            "//sync/testing:gates",
            "//sync/testing:scale",
            "@com_google_googletest//:gtest",
        ],
        alwayslink = True,
    )
    for suite in SUITES
]

[
    uk_test(
        name = suite + "_test",
        srcs = [],
        deps = [
            suite + "_suite",
            "//sync/testing:kernel_cast",
        ],
    )
    for suite in SUITES
]

filegroup(
    name = "test_programs",
    testonly = True,
    srcs = [name.rpartition("/")[2] for name in SUBJECTS] + [suite + "_test" for suite in SUITES],
    visibility = ["//tests/valgrind:__pkg__"],
)

sh_test(
    name = "annotations_test",
    size = "small",
    srcs = ["annotations_test.sh"],
    args = ["$(rootpath annotations_probe.cc)"],
    data = glob(["**/*.h"]) + [
        "annotations_probe.cc",
        "//arch:headers",
    ],
    tags = ["no_sanitizer"],
)

uk_benchmark(
    name = "sync_benchmark",
    srcs = ["sync_benchmark.cc"],
    deps = [":sync"],
)
