# The counts behind tools/scaling. They need gcc and --config=counted.

load("//tools:defs.bzl", "uk_binary", "uk_library")

package(default_testonly = True)

uk_library(
    name = "counts",
    srcs = ["counts.cc"],
    hdrs = ["counts.h"],
    copts = ["-fno-sanitize=thread"],
    linkopts = ["-Wl,--wrap=syscall"],
    tags = ["manual"],
    alwayslink = True,
)

uk_binary(
    name = "operations",
    srcs = ["operations.cc"],
    tags = ["manual"],
    deps = [
        ":counts",
        "//:ukthreads",
        "//sched/testing:cpu_vp_record",
        "//tools/benchmarks:loopback",
    ],
)
