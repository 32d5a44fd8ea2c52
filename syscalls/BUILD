load("//tools:defs.bzl", "uk_benchmark", "uk_facade", "uk_library", "uk_test")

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

uk_library(
    name = "core",
    srcs = [
        "address.cc",
        "buffered_socket.cc",
        "internal/call.cc",
        "internal/connection.cc",
        "internal/descriptor.cc",
        "internal/file.cc",
        "internal/host_port.cc",
        "internal/message.cc",
        "internal/owned_fd.cc",
        "internal/send_file.cc",
        "internal/socket_setup.cc",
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
        "internal/call.h",
        "internal/connection.h",
        "internal/descriptor.h",
        "internal/file.h",
        "internal/host_port.h",
        "internal/intervals.h",
        "internal/message.h",
        "internal/owned_fd.h",
        "internal/pieces.h",
        "internal/result.h",
        "internal/send_file.h",
        "internal/socket_setup.h",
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

uk_test(
    name = "socket_test",
    srcs = ["socket_test.cc"],
    deps = [
        ":syscalls",
        "//reactor/testing:runtime_fixture",
        "//sched",
    ],
)

uk_benchmark(
    name = "syscalls_benchmark",
    srcs = ["syscalls_benchmark.cc"],
    deps = [
        ":syscalls",
        "//reactor",
    ],
)
