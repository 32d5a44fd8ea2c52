load("//tools:defs.bzl", "uk_library")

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
    visibility = ["//visibility:public"],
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
