load("//tools:defs.bzl", "uk_library")

package(
    default_testonly = True,
    default_visibility = ["//syscalls:__pkg__"],
)

# The parts of //syscalls:differential_test.
uk_library(
    name = "differential",
    srcs = [
        "channel.cc",
        "ends_of_kind.cc",
        "generator.cc",
        "invocation.cc",
        "player.cc",
        "rare_scripts.cc",
        "script.cc",
        "stillness.cc",
    ],
    hdrs = [
        "channel.h",
        "ends_of_kind.h",
        "invocation.h",
        "parcel.h",
        "player.h",
        "rare_scripts.h",
        "script.h",
        "stillness.h",
    ],
    copts = [
        "-O0",
        "-U_FORTIFY_SOURCE",
    ],
    deps = [
        "//arch:interface",
        "//reactor/testing:user_threads",
        "//sync",
        "//syscalls",
        "//syscalls/testing",
        "@com_google_absl//absl/strings",
    ],
)
