load("@rules_cc//cc:defs.bzl", "cc_binary", "cc_test")

cc_binary(
    name = "echo_server",
    srcs = ["echo_server.cc"],
    copts = ["-std=c++20"],
    deps = ["@ukthreads"],
)

# A test, because Bazel links those dynamically.
cc_test(
    name = "sum_test",
    srcs = ["sum.c"],
    deps = ["@ukthreads//:uk_c"],
)
