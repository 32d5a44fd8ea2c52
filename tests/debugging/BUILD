load("//tools:defs.bzl", "uk_binary", "uk_test")

uk_test(
    name = "dump_test",
    srcs = ["dump_test.cc"],
    deps = [
        "//reactor/testing:runtime_fixture",
        "//sched",
        "//sched/testing:scheduler_fixture",
        "//sync",
        "//syscalls",
        "@com_google_absl//absl/strings",
    ],
)

uk_test(
    name = "simulation_test",
    srcs = ["simulation_test.cc"],
    deps = [
        "//sched",
        "//sched/testing",
        "//sync",
        "@com_google_absl//absl/strings",
    ],
)

# Only this file has debug information. The commands must work without the runtime's.
uk_binary(
    name = "stuck_program",
    testonly = True,
    srcs = ["stuck_program.cc"],
    copts = [
        "-O0",
        "-U_FORTIFY_SOURCE",
        "-g",
    ],
    deps = [
        "//sched",
        "//sync",
    ],
)

py_test(
    name = "gdb_test",
    srcs = ["gdb_test.py"],
    data = [
        ":stuck_program",
        "//tools/gdb:ukthreads.py",
    ],
    tags = ["no_sanitizer"],  # Their shadow memory would go into the core file.
)
