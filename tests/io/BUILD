load("//tools:defs.bzl", "uk_test", "uk_tests")

DEPS = [
    "//syscalls/testing",
    "//sched",
    "//sync",
    "//syscalls",
    "//reactor/testing:runtime_fixture",
]

uk_test(
    name = "runtime_test",
    srcs = ["runtime_test.cc"],
    deps = DEPS,
)

uk_test(
    name = "kernel_test",
    srcs = ["kernel_test.cc"],
    deps = DEPS + [
        "//reactor/testing:syscall_hook",
        "//syscalls/testing:activity",
        "//syscalls/testing:expectations",
    ],
)

# These run in child processes.
uk_tests(
    names = [
        "exit_and_fork_test",
        "lost_descriptors_test",
    ],
    deps = DEPS + [
        "//reactor/testing:syscall_hook",
        "//syscalls/testing:child",
        "//syscalls/testing:expectations",
    ],
)

uk_test(
    name = "sandbox_test",
    srcs = ["sandbox_test.cc"],
    tags = ["no_sanitizer"],  # They make system calls of their own.
    deps = DEPS + [
        "//reactor/testing:syscall_hook",
        "//syscalls/testing:child",
        "//syscalls/testing:expectations",
    ],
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
        "//sched/testing:helpers",
        "//syscalls/testing:expectations",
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
