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
        "uk_internal.h",
        "uk_io.cc",
        "uk_run.cc",
        "uk_sync.cc",
        "uk_thread.cc",
    ],
    hdrs = ["uk.h"],
    visibility = ["//visibility:public"],
    deps = [
        "//context",
        "//reactor",
        "//sched",
        "//sync",
        "//syscalls",
        "@com_google_absl//absl/status",
        "@com_google_absl//absl/status:statusor",
        "@com_google_absl//absl/time",
    ],
)
