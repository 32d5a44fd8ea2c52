load("@rules_cc//cc:defs.bzl", "cc_library")
load("//tools:defs.bzl", "uk_library")

cc_library(
    name = "entry",
    srcs = ["entry.S"],
)

uk_library(
    name = "arch",
    srcs = ["internal/fatal.cc"],
    hdrs = [
        "cpu.h",
        "internal/fatal.h",
        "internal/thread_pointer.h",
        "internal/unwind.h",
        "platform.h",
        "switch.h",
        "version.h",
    ],
    visibility = ["//visibility:public"],
    deps = [":entry"],
)
