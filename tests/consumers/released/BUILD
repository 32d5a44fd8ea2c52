load("@rules_cc//cc:defs.bzl", "cc_library", "cc_test")

# The only target of ukthreads that each folder's program depends on.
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
    "ukthreads": "@ukthreads//:ukthreads",
}

cc_library(
    name = "main",
    srcs = ["main.cc"],
    hdrs = ["check.h"],
    copts = ["-std=c++20"],
)

[cc_test(
    name = folder + "_test",
    srcs = glob(
        [folder + "/*"],
        exclude = ["*/*.c"],
    ),
    copts = ["-std=c++20"],
    deps = [
        ":main",
        target,
    ],
) for folder, target in TARGETS.items()]

cc_test(
    name = "uk_c_test",
    srcs = glob(["uk_c/*"]),
    deps = ["@ukthreads//:uk_c"],
)

cc_test(
    name = "sched_testing_test",
    srcs = glob(["sched_testing/*"]),
    copts = ["-std=c++20"],
    deps = [
        "@com_google_googletest//:gtest_main",
        "@ukthreads//sched/testing",
    ],
)

# The other targets that an outside workspace can see.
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
