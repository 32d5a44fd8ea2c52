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
