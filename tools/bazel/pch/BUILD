# Parsing these headers is most of the time that a source takes to compile, so the sanitizer builds
# do it once. The default build does not, and so still finds a missing #include.

load(":pch.bzl", "precompiled_header")

package(default_visibility = ["//:__subpackages__"])

COMMON = [
    "algorithm",
    "atomic",
    "chrono",
    "functional",
    "memory",
    "mutex",
    "optional",
    "span",
    "string",
    "vector",
    "absl/status/statusor.h",
    "absl/strings/str_cat.h",
    "absl/time/time.h",
]

precompiled_header(
    name = "library",
    headers = COMMON,
    tags = ["manual"],
)

precompiled_header(
    name = "test",
    copts = ["-O0"],
    headers = COMMON + [
        "thread",
        "gtest/gtest.h",
    ],
    tags = ["manual"],
)
