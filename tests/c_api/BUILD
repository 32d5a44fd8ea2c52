load("//tools:defs.bzl", "uk_library", "uk_program_test")

package(default_testonly = True)

uk_library(
    name = "harness",
    srcs = ["harness.c"],
    hdrs = ["harness.h"],
    deps = ["//:uk_c"],
)

uk_library(
    name = "counters",
    srcs = ["counters.cc"],
    hdrs = ["counters.h"],
    deps = ["//reactor"],
)

[uk_program_test(
    name = name,
    srcs = [name + ".c"],
    copts = [
        "-O2",
        "-pedantic",
    ],
    deps = [
        ":counters",
        ":harness",
    ],
) for name in [
    "coordination_test",
    "io_test",
    "lock_test",
    "migration_test",
    "rest_test",
    "run_test",
    "rwlock_test",
    "thread_test",
]]
