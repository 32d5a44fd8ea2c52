load("//tools:defs.bzl", "uk_benchmark", "uk_library", "uk_test")

# One library, since the public templates, the thread record and the cpu_vp refer to each other.
uk_library(
    name = "sched",
    srcs = glob(
        [
            "*.cc",
            "internal/*.cc",
        ],
        exclude = [
            "**/*_benchmark.cc",
            "**/*_test.cc",
        ],
    ),
    hdrs = glob([
        "*.h",
        "internal/*.h",
    ]),
    # Lets position-independent code inline its own functions.
    speed_copts = ["-fno-semantic-interposition"],
    visibility = ["//tools/bazel:above_sched"],
    deps = [
        "//arch",
        "//context",
        "//stackpool",
        "//sync",
        "@com_google_absl//absl/cleanup",
        "@com_google_absl//absl/debugging:symbolize",
        "@com_google_absl//absl/functional:function_ref",
        "@com_google_absl//absl/status",
        "@com_google_absl//absl/status:statusor",
        "@com_google_absl//absl/strings",
        "@com_google_absl//absl/time",
    ],
)

# What lies between a thread's code and the switch, for a test to optimise at link time.
filegroup(
    name = "switch_sources",
    testonly = True,
    srcs = [
        "internal/user_thread.cc",
        "internal/yield.cc",
        "this_thread.cc",
    ],
    visibility = ["//tests/sched:__pkg__"],
)

uk_test(
    name = "internal_test",
    srcs = ["internal/internal_test.cc"],
    deps = [":sched"],
)

uk_benchmark(
    name = "sched_benchmark",
    srcs = ["sched_benchmark.cc"],
    deps = [
        ":sched",
        "//sync",
    ],
)
