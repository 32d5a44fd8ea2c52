load("//tools:defs.bzl", "uk_library")

uk_library(
    name = "ukthreads",
    hdrs = ["ukthreads.h"],
    visibility = ["//visibility:public"],
    deps = [
        "//context",
        "//reactor",
        "//sched",
        "//sync",
        "//syscalls",
    ],
)

uk_library(
    name = "uk_c",
    srcs = [
        "//syscalls/c_api:common.h",
        "//syscalls/c_api:coordination.cc",
        "//syscalls/c_api:io.cc",
        "//syscalls/c_api:read_holds.cc",
        "//syscalls/c_api:read_holds.h",
        "//syscalls/c_api:run.cc",
        "//syscalls/c_api:rwlock.cc",
        "//syscalls/c_api:sync.cc",
        "//syscalls/c_api:thread.cc",
    ],
    hdrs = ["uk.h"],
    visibility = ["//visibility:public"],
    deps = [
        "//context",
        "//reactor",
        "//sched",
        "//sched:interface",
        "//sync",
        "//syscalls",
        "@com_google_absl//absl/cleanup",
        "@com_google_absl//absl/status",
        "@com_google_absl//absl/status:statusor",
        "@com_google_absl//absl/time",
    ],
)
