load("//tools:defs.bzl", "uk_benchmark", "uk_binary", "uk_library")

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

uk_library(
    name = "client",
    srcs = ["client.cc"],
    hdrs = ["client.h"],
    deps = [":loopback"],
)

uk_binary(
    name = "light_client",
    srcs = ["light_client.cc"],
    deps = [
        ":client",
        ":loopback",
        "@com_google_absl//absl/flags:flag",
        "@com_google_absl//absl/flags:parse",
        "@liburing",
    ],
)

uk_binary(
    name = "load_generator",
    srcs = ["load_generator.cc"],
    deps = [
        ":client",
        ":loopback",
        "@com_google_absl//absl/flags:flag",
        "@com_google_absl//absl/flags:parse",
    ],
)

uk_binary(
    name = "neighbour_server",
    srcs = ["neighbour_server.cc"],
    deps = [
        ":loopback",
        "//:ukthreads",
        "//httpd:http",
        "@com_google_absl//absl/flags:flag",
        "@com_google_absl//absl/flags:parse",
    ],
)

uk_benchmark(
    name = "c_api_benchmark",
    srcs = ["c_api_benchmark.cc"],
    deps = ["//:uk_c"],
)

py_test(
    name = "harness_test",
    size = "small",
    srcs = glob(["*.py"]),
    data = [
        ":light_client",
        ":load_generator",
    ],
    tags = ["no_sanitizer"],
)

[
    uk_benchmark(
        name = name + "_locks_benchmark",
        srcs = ["locks_benchmark.cc"],
        deps = ["//reactor"] + deps,
    )
    for name, deps in [
        (
            "interposed",
            ["//syscalls:interpose_locks"],
        ),
        ("libc", []),
    ]
]
