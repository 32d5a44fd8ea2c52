load("//tools:defs.bzl", "uk_benchmark", "uk_library", "uk_test")

uk_library(
    name = "syscalls",
    srcs = [
        "address.cc",
        "io.cc",
        "listener.cc",
        "poll.cc",
        "process.cc",
        "resolve.cc",
        "rest.cc",
        "signals.cc",
        "socket.cc",
        "stdio_stream.cc",
    ] + glob(
        ["internal/*.cc"],
        exclude = ["**/*_test.cc"],
    ),
    hdrs = [
        "address.h",
        "io.h",
        "process.h",
        "rest.h",
        "signals.h",
        "socket.h",
        "stdio_stream.h",
        "version.h",
    ] + glob(["internal/*.h"]),
    visibility = ["//tools/bazel:above_syscalls"],
    deps = [
        "//context",
        "//reactor",
        "//reactor:backends",
        "//sched",
        "//sync",
        "@com_google_absl//absl/functional:function_ref",
        "@com_google_absl//absl/status",
        "@com_google_absl//absl/status:statusor",
        "@com_google_absl//absl/strings",
        "@com_google_absl//absl/time",
    ],
)

# Makes libc's own names suspend only the calling user thread: see docs/blocking.md.
uk_library(
    name = "interpose",
    srcs = glob(["internal/interpose/*.cc"]),
    hdrs = glob(["internal/interpose/*.h"]),
    linkopts = ["-ldl"],
    visibility = ["//tools/bazel:above_syscalls"],
    deps = [
        ":syscalls",
        "//arch",
        "//context",
        "//reactor:backends",
        "//sched",
        "//sync",
    ],
    alwayslink = True,
)

uk_test(
    name = "socket_test",
    srcs = ["socket_test.cc"],
    deps = [
        ":syscalls",
        "//sched",
        "//tests/support:runtime_fixture",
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
