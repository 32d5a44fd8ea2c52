load("//tools:defs.bzl", "uk_library")

package(
    default_testonly = True,
    default_visibility = ["//httpd:__pkg__"],
)

# Generated input for the parsers, and what must hold of it. llhttp is the oracle.
uk_library(
    name = "properties",
    srcs = [
        "generator.cc",
        "message.cc",
        "properties.cc",
    ],
    hdrs = [
        "generator.h",
        "message.h",
        "properties.h",
    ],
    deps = [
        "//httpd:protocol",
        "@unpacked//:llhttp",
    ],
)

uk_library(
    name = "table",
    hdrs = ["table.h"],
)

py_library(
    name = "harness",
    srcs = ["harness.py"],
    data = ["//httpd"],
    imports = ["."],
)
