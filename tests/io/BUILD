load("//tools:defs.bzl", "uk_test")

DEPS = [
    "//syscalls/testing",
    "//sched",
    "//sync",
    "//syscalls",
    "//reactor/testing:runtime_fixture",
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
    deps = DEPS + ["//reactor/testing:syscall_hook"],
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
        "//sched/testing:helpers",
    ],
)

uk_test(
    name = "rescue_test",
    srcs = ["rescue_test.cc"],
    deps = DEPS + [
        "//:ukthreads",
        "//sched/testing:helpers",
    ],
)
