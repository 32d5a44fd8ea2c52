load("//tools:defs.bzl", "uk_benchmark", "uk_facade", "uk_library", "uk_test")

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
    visibility = ["//tools/bazel:built_on_sync"],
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
        "event.cc",
        "once.cc",
        "semaphore.cc",
        "wait_group.cc",
    ],
    hdrs = [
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

filegroup(
    name = "headers",
    testonly = True,
    srcs = glob(["**/*.h"]),
    visibility = ["//tests/sync:__pkg__"],
)

uk_test(
    name = "sync_test",
    srcs = [
        "channel_test.cc",
        "coordination_test.cc",
        "lock_test.cc",
        "parker_test.cc",
    ],
    visibility = ["//tests/sync:__pkg__"],
    deps = [":sync"],
)

uk_benchmark(
    name = "sync_benchmark",
    srcs = ["sync_benchmark.cc"],
    deps = [":sync"],
)
