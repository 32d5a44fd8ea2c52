load("//tools:defs.bzl", "uk_binary", "uk_library")

uk_library(
    name = "loopback",
    srcs = ["loopback.cc"],
    hdrs = ["loopback.h"],
    visibility = [":__subpackages__"],
)

uk_binary(
    name = "echo_server",
    srcs = ["echo_server.cc"],
    deps = [
        ":loopback",
        "//:ukthreads",
        "@com_google_absl//absl/flags:flag",
        "@com_google_absl//absl/flags:parse",
    ],
)

uk_binary(
    name = "load_generator",
    srcs = ["load_generator.cc"],
    deps = [
        ":loopback",
        "@com_google_absl//absl/flags:flag",
        "@com_google_absl//absl/flags:parse",
    ],
)

py_test(
    name = "harness_test",
    size = "small",
    srcs = glob(["*.py"]),
    data = [":load_generator"],
    tags = ["no_sanitizer"],
)
