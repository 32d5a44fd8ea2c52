load("//tools:defs.bzl", "uk_library", "uk_test")

package(
    default_testonly = True,
    default_visibility = ["//tests/stress:__pkg__"],
)

uk_library(
    name = "helpers",
    srcs = [
        "ends.cc",
        "interrupter.cc",
        "stuck_calls.cc",
    ],
    hdrs = [
        "ends.h",
        "interrupter.h",
        "stuck_calls.h",
        "user_threads.h",
    ],
    copts = [
        "-O0",
        "-U_FORTIFY_SOURCE",
    ],
    deps = [
        "//arch",
        "//sched",
        "//sync",
        "//syscalls",
    ],
)

uk_library(
    name = "syscall_hook",
    srcs = ["syscall_hook.cc"],
    hdrs = ["syscall_hook.h"],
    linkopts = ["-Wl,--wrap=syscall"],
    alwayslink = True,
)

DEPS = [
    ":helpers",
    "//sched",
    "//sync",
    "//syscalls",
    "//tests/support:runtime_fixture",
]

uk_test(
    name = "calls_test",
    srcs = ["calls_test.cc"],
    deps = DEPS,
)

uk_test(
    name = "waits_test",
    srcs = ["waits_test.cc"],
    deps = DEPS,
)

uk_test(
    name = "runtime_test",
    srcs = ["runtime_test.cc"],
    deps = DEPS,
)

uk_test(
    name = "kernel_test",
    srcs = ["kernel_test.cc"],
    linkopts = ["-Wl,--wrap=io_uring_queue_init_params"],
    deps = DEPS + [":syscall_hook"],
)

uk_test(
    name = "fairness_test",
    srcs = ["fairness_test.cc"],
    deps = DEPS + ["//:ukthreads"],
)

uk_test(
    name = "rest_test",
    srcs = ["rest_test.cc"],
    deps = DEPS + [
        "//:ukthreads",
        "//sched/testing",
        "//tests/sched:helpers",
    ],
)

uk_test(
    name = "rescue_test",
    srcs = ["rescue_test.cc"],
    deps = DEPS + [
        "//:ukthreads",
        "//tests/sched:helpers",
    ],
)
