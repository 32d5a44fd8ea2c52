load("//tools:defs.bzl", "uk_library")

package(
    default_testonly = True,
    default_visibility = [
        "//sync:__subpackages__",
        "//tools/bazel:built_on_sync",
    ],
)

# Optimising these triples their build time, and gains nothing.
UNOPTIMISED = [
    "-O0",
    "-U_FORTIFY_SOURCE",
]

uk_library(
    name = "actor",
    srcs = ["actor.cc"],
    hdrs = ["actor.h"],
    visibility = ["//sync:__pkg__"],
    deps = [
        "//arch:interface",
        "//sync:interface",
        "@com_google_absl//absl/time",
    ],
)

uk_library(
    name = "cast",
    srcs = ["cast.cc"],
    hdrs = ["cast.h"],
    copts = UNOPTIMISED,
    deps = [
        "//sync",
        "@com_google_googletest//:gtest",
    ],
)

uk_library(
    name = "kernel_cast",
    srcs = ["kernel_cast.cc"],
    copts = UNOPTIMISED,
    deps = [":cast"],
    alwayslink = True,
)

uk_library(
    name = "gates",
    srcs = ["gates.cc"],
    hdrs = ["gates.h"],
    copts = UNOPTIMISED,
    deps = ["//sync"],
)

uk_library(
    name = "locks",
    hdrs = [
        "lock_pairs.h",
        "locks.h",
    ],
    deps = ["//sync"],
)

uk_library(
    name = "scale",
    hdrs = ["scale.h"],
    visibility = ["//:__subpackages__"],
)
