load("@rules_cc//cc:defs.bzl", "cc_test")

# A test, because Bazel links those dynamically.
cc_test(
    name = "generator_test",
    srcs = ["generator_test.cc"],
    copts = ["-std=c++20"],
    deps = ["@ukthreads//context"],
)
