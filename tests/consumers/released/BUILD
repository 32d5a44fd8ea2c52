load("@rules_cc//cc:defs.bzl", "cc_library", "cc_test")

# The target that each folder's program depends on.
TARGETS = {
    "arch": "@ukthreads//arch",
    "context": "@ukthreads//context",
    "cpu_vp_locks": "@ukthreads//sync:cpu_vp_locks",
    "httpd": "@ukthreads//httpd:http",
    "interpose": "@ukthreads//syscalls:interpose",
    "reactor": "@ukthreads//reactor",
    "sched": "@ukthreads//sched",
    "stackpool": "@ukthreads//stackpool",
    "sync": "@ukthreads//sync",
    "syscalls": "@ukthreads//syscalls",
    "uk_c": "@ukthreads//:uk_c",
    "ukthreads": "@ukthreads//:ukthreads",
}

# Preprocessing shows that a target has the headers, at a tenth of the cost of compiling.
[cc_library(
    name = folder + "_headers",
    srcs = glob([folder + "/*"]) + ["check.h"],
    copts = ["-E"],
    tags = ["headers"],
    deps = [target],
) for folder, target in TARGETS.items()]

# No installed library corresponds to the targets of these two.
cc_test(
    name = "cpu_vp_locks_test",
    srcs = glob(["cpu_vp_locks/*"]) + [
        "check.h",
        "main.cc",
    ],
    deps = [TARGETS["cpu_vp_locks"]],
)

cc_test(
    name = "sched_testing_test",
    srcs = glob(["sched_testing/*"]),
    deps = [
        "@com_google_googletest//:gtest_main",
        "@ukthreads//sched/testing",
    ],
)

filegroup(
    name = "files",
    srcs = [
        "@ukthreads//docs:httpd.md",
        "@ukthreads//httpd",
        "@ukthreads//tools/gdb:ukthreads.py",
    ],
)

filegroup(
    name = "settings",
    srcs = [
        "@ukthreads//tools/bazel:precompile",
        "@ukthreads//tools/bazel:strict",
    ],
)

# What ukthreads_deps() declares.
cc_library(
    name = "dependencies",
    deps = [
        "@com_google_absl//absl/base:core_headers",
        "@com_google_absl//absl/cleanup",
        "@com_google_absl//absl/container:flat_hash_map",
        "@com_google_absl//absl/container:flat_hash_set",
        "@com_google_absl//absl/container:inlined_vector",
        "@com_google_absl//absl/debugging:symbolize",
        "@com_google_absl//absl/flags:flag",
        "@com_google_absl//absl/flags:parse",
        "@com_google_absl//absl/flags:reflection",
        "@com_google_absl//absl/flags:usage",
        "@com_google_absl//absl/functional:function_ref",
        "@com_google_absl//absl/status",
        "@com_google_absl//absl/status:statusor",
        "@com_google_absl//absl/strings",
        "@com_google_absl//absl/strings:str_format",
        "@com_google_absl//absl/time",
        "@liburing",
    ],
)
