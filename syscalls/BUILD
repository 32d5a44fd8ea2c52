load("//tools:defs.bzl", "uk_benchmark", "uk_facade", "uk_library", "uk_test", "uk_tests")

# The internal headers that public ones include.
INLINE = ["internal/owned_fd.h"]

uk_facade(
    name = "syscalls",
    parts = [":core"],
    shown = INLINE,
    visibility = ["//tools/bazel:above_syscalls"],
)

# Makes libc's own names suspend only the calling user thread: see docs/blocking.md.
uk_facade(
    name = "interpose",
    parts = [":replacements"],
    shown = INLINE,
    visibility = ["//tools/bazel:above_syscalls"],
)

# The same, and pthread's and the standard library's locks too: see docs/pthreads.md.
uk_facade(
    name = "interpose_locks",
    parts = [":lock_replacements"],
    shown = INLINE,
    visibility = ["//tools/bazel:above_syscalls"],
)

uk_library(
    name = "core",
    srcs = [
        "address.cc",
        "buffered_socket.cc",
        "internal/buffered/block.cc",
        "internal/buffered/input.cc",
        "internal/buffered/outbox.cc",
        "internal/buffered/output.cc",
        "internal/buffered/station.cc",
        "internal/call.cc",
        "internal/connection.cc",
        "internal/descriptor.cc",
        "internal/device.cc",
        "internal/fast_open.cc",
        "internal/file.cc",
        "internal/host_port.cc",
        "internal/open_file.cc",
        "internal/owned_fd.cc",
        "internal/private_copies.cc",
        "internal/receive.cc",
        "internal/retirement.cc",
        "internal/send.cc",
        "internal/send_file.cc",
        "internal/signal_relay.cc",
        "internal/socket_setup.cc",
        "internal/stand_in.cc",
        "internal/stream.cc",
        "io.cc",
        "listener.cc",
        "poll.cc",
        "process.cc",
        "resolve.cc",
        "rest.cc",
        "signals.cc",
        "socket.cc",
        "stdio_stream.cc",
    ],
    hdrs = [
        "address.h",
        "buffered_socket.h",
        "internal/buffered/block.h",
        "internal/buffered/input.h",
        "internal/buffered/outbox.h",
        "internal/buffered/output.h",
        "internal/buffered/station.h",
        "internal/call.h",
        "internal/connection.h",
        "internal/descriptor.h",
        "internal/descriptor_rest.h",
        "internal/device.h",
        "internal/fast_open.h",
        "internal/fd_access.h",
        "internal/file.h",
        "internal/file_id.h",
        "internal/host_port.h",
        "internal/intervals.h",
        "internal/message.h",
        "internal/open_file.h",
        "internal/owned_fd.h",
        "internal/pieces.h",
        "internal/private_copies.h",
        "internal/result.h",
        "internal/send_file.h",
        "internal/signal_relay.h",
        "internal/socket_facts.h",
        "internal/socket_setup.h",
        "internal/stand_in.h",
        "internal/stream.h",
        "io.h",
        "process.h",
        "rest.h",
        "signals.h",
        "socket.h",
        "stdio_stream.h",
        "version.h",
    ],
    deps = [
        "//arch",
        "//arch:interface",
        "//context",
        "//reactor",
        "//reactor:interface",
        "//sched",
        "//sched:interface",
        "//sync",
        "//sync:interface",
        "@com_google_absl//absl/cleanup",
        "@com_google_absl//absl/functional:function_ref",
        "@com_google_absl//absl/status",
        "@com_google_absl//absl/status:statusor",
        "@com_google_absl//absl/strings",
        "@com_google_absl//absl/time",
    ],
)

uk_library(
    name = "replacements",
    srcs = [
        "internal/interpose/caller.cc",
        "internal/interpose/descriptors.cc",
        "internal/interpose/handlers.cc",
        "internal/interpose/locks.cc",
        "internal/interpose/polling.cc",
        "internal/interpose/static_guards.cc",
        "internal/interpose/transfers.cc",
        "internal/interpose/waits.cc",
    ],
    hdrs = [
        "internal/interpose/caller.h",
        "internal/interpose/define.h",
        "internal/interpose/lock_hooks.h",
        "internal/interpose/thread_results.h",
        "internal/interpose/timeouts.h",
    ],
    linkopts = ["-ldl"],
    deps = [
        ":core",
        "//arch:interface",
        "//context",
        "//reactor:interface",
        "//sched",
        "//sched:interface",
        "//sync",
    ],
    alwayslink = True,
)

uk_library(
    name = "lock_replacements",
    srcs = [
        "internal/locks/allocator.cc",
        "internal/locks/barrier.cc",
        "internal/locks/condition.cc",
        "internal/locks/future.cc",
        "internal/locks/join.cc",
        "internal/locks/lock_word.cc",
        "internal/locks/mutex.cc",
        "internal/locks/once.cc",
        "internal/locks/room.cc",
        "internal/locks/rwlock.cc",
        "internal/locks/semaphore.cc",
        "internal/locks/sleeper.cc",
    ],
    hdrs = [
        "internal/locks/allocator.h",
        "internal/locks/lock_word.h",
        "internal/locks/room.h",
        "internal/locks/sleeper.h",
        "internal/locks/until.h",
    ],
    deps = [
        ":core",
        ":replacements",
        "//arch",
        "//arch:interface",
        "//sched:interface",
        "//sync:interface",
    ],
    alwayslink = True,
)

TEST_DEPS = [
    ":syscalls",
    "//reactor/testing:runtime_fixture",
    "//reactor/testing:user_threads",
    "//sched",
    "//sync",
    "//syscalls/testing",
]

uk_tests(
    names = [
        "address_test",
        "internal/call_test",
        "internal/message_test",
        "internal/stand_in_test",
        "process_test",
        "signals_test",
        "socket_test",
        "stdio_stream_test",
    ],
    deps = TEST_DEPS + ["//syscalls/testing:shorthand"],
)

# These watch or change the system calls.
uk_tests(
    names = [
        "internal/call_kernel_test",
        "internal/device_test",
        "internal/file_test",
        "internal/open_file_test",
        "listener_test",
    ],
    deps = TEST_DEPS + [
        "//reactor/testing:syscall_hook",
        "//syscalls/testing:activity",
        "//syscalls/testing:expectations",
        "//syscalls/testing:shorthand",
    ],
)

BUFFERED_TEST_DEPS = TEST_DEPS + [
    "//reactor/testing:syscall_hook",
    "//syscalls/testing:link",
    "//syscalls/testing:shorthand",
]

uk_tests(
    names = [
        "buffered_socket_test",
        "internal/buffered/input_test",
        "internal/buffered/output_test",
    ],
    deps = BUFFERED_TEST_DEPS + ["//syscalls/testing:arrays"],
)

uk_test(
    name = "outbox_test",
    srcs = ["internal/buffered/outbox_test.cc"],
    linkopts = ["-Wl,--wrap=pthread_create"],
    deps = BUFFERED_TEST_DEPS + ["//syscalls/testing:child"],
)

uk_test(
    name = "descriptor_test",
    srcs = ["internal/descriptor_test.cc"],
    deps = TEST_DEPS + [
        "//reactor/testing:syscall_hook",
    ],
)

LIFETIME_TEST_DEPS = TEST_DEPS + [
    "//reactor/testing:syscall_hook",
    "//syscalls/testing:child",
    "//syscalls/testing:expectations",
    "//syscalls/testing:lingering",
]

uk_tests(
    names = [
        "internal/retirement_test",
        "poll_test",
    ],
    deps = LIFETIME_TEST_DEPS,
)

uk_test(
    name = "descriptors_test",
    srcs = ["internal/interpose/descriptors_test.cc"],
    deps = LIFETIME_TEST_DEPS + [":interpose"],
)

uk_tests(
    names = [
        "internal/fast_open_test",
        "io_test",
    ],
    deps = TEST_DEPS + [
        "//syscalls/testing:same_as_libc",
        "//syscalls/testing:shorthand",
    ],
)

uk_test(
    name = "rest_test",
    srcs = ["rest_test.cc"],
    deps = TEST_DEPS + [
        "//sched/testing",
        "//sched/testing:helpers",
        "//syscalls/testing:expectations",
    ],
)

INTERPOSE_TEST_DEPS = [
    ":interpose",
    ":syscalls",
    "//reactor/testing:runtime_fixture",
    "//sched",
    "//sync",
]

uk_test(
    name = "caller_test",
    srcs = ["internal/interpose/caller_test.cc"],
    deps = INTERPOSE_TEST_DEPS + [
        "//arch:interface",
        "//syscalls/testing:switches",
    ],
)

uk_test(
    name = "interpose_test",
    srcs = [
        "internal/interpose/interpose_test.cc",
        "//syscalls/testing:libscenarios32.so",
    ],
    data = ["//syscalls/testing:libscenarios64.so"],
    deps = INTERPOSE_TEST_DEPS + [
        "//syscalls/testing:scenarios",
        "//syscalls/testing:switches",
    ],
)

uk_test(
    name = "private_copies_test",
    srcs = [
        "internal/private_copies_test.cc",
        "//syscalls/testing:libscratch_linked.so",
    ],
    data = [
        "//syscalls/testing:libscratch_dynamic.so",
        "//syscalls/testing:libscratch_static.so",
    ],
    deps = TEST_DEPS + [
        ":core",
        ":interpose",
        "//syscalls/testing:scratch",
        "@com_google_absl//absl/container:inlined_vector",
    ],
)

LOCK_TEST_DEPS = [
    ":interpose_locks",
    ":lock_replacements",
    "//arch:interface",
    "//reactor",
    "//sched",
    "//sync",
    "//sync/testing:scale",
    "//syscalls/testing:parties",
    "//syscalls/testing:switches",
]

uk_tests(
    names = [
        "internal/locks/barrier_test",
        "internal/locks/condition_test",
        "internal/locks/contention_test",
        "internal/locks/future_test",
        "internal/locks/mutex_test",
        "internal/locks/once_test",
        "internal/locks/rwlock_test",
        "internal/locks/same_as_libc_test",
        "internal/locks/semaphore_test",
    ],
    deps = LOCK_TEST_DEPS,
)

# The sanitizers have allocators of their own.
[
    uk_test(
        name = "allocator_{}_test".format(place),
        srcs = ["internal/locks/allocator_test.cc"] + libraries,
        tags = ["no_sanitizer"],
        deps = LOCK_TEST_DEPS + ["//syscalls/testing:" + allocator],
    )
    for place, allocator, libraries in [
        ("in_program", "locking_allocator", []),
        (
            "shared",
            "locking_allocator_header",
            ["//syscalls/testing:liblocking_allocator_shared.so"],
        ),
    ]
]

uk_benchmark(
    name = "syscalls_benchmark",
    srcs = ["syscalls_benchmark.cc"],
    deps = [
        ":syscalls",
        "//reactor",
    ],
)

[
    uk_test(
        name = name,
        srcs = ["differential_test.cc"],
        local_defines = defines,
        deps = TEST_DEPS + more + [
            "//reactor/testing:syscall_hook",
            "//syscalls/testing/differential",
        ],
    )
    for name, defines, more in [
        ("differential_test", [], []),
        (
            "differential_interposed_test",
            ["UK_INTERPOSED"],
            [":interpose"],
        ),
    ]
]
