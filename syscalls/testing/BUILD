load("//tools:defs.bzl", "uk_binary", "uk_library")

package(
    default_testonly = True,
    default_visibility = ["//:__subpackages__"],
)

uk_library(
    name = "testing",
    srcs = [
        "ends.cc",
        "interrupter.cc",
        "stuck_calls.cc",
    ],
    hdrs = [
        "blocked_signals.h",
        "busy_pool.h",
        "ends.h",
        "interrupter.h",
        "stuck_calls.h",
    ],
    copts = [
        "-O0",
        "-U_FORTIFY_SOURCE",
    ],
    deps = [
        "//arch:interface",
        "//reactor/testing:user_threads",
        "//sched",
        "//sync",
        "//syscalls",
    ],
)

uk_library(
    name = "activity",
    hdrs = ["activity.h"],
    deps = [
        "//reactor/testing:syscall_hook",
        "//reactor/testing:user_threads",
        "//sched",
    ],
)

uk_library(
    name = "child",
    hdrs = ["child.h"],
    deps = [
        "//reactor/testing:runtime_fixture",
        "//reactor/testing:user_threads",
        "//syscalls",
    ],
)

uk_library(
    name = "lingering",
    hdrs = ["lingering.h"],
    deps = [
        ":testing",
        "//reactor/testing:user_threads",
        "//sched",
        "//syscalls",
        "@com_google_googletest//:gtest",
    ],
)

uk_library(
    name = "expectations",
    hdrs = ["expectations.h"],
    deps = [
        ":testing",
        "//reactor/testing:user_threads",
        "//syscalls",
        "@com_google_googletest//:gtest",
    ],
)

uk_library(
    name = "same_as_libc",
    hdrs = ["same_as_libc.h"],
    deps = [
        ":testing",
        "//reactor/testing:runtime_fixture",
        "//sync",
        "//syscalls",
    ],
)

uk_library(
    name = "shorthand",
    hdrs = ["shorthand.h"],
    deps = [
        "//context",
        "//sched",
    ],
)

uk_library(
    name = "switches",
    hdrs = ["switches.h"],
    deps = [
        "//reactor",
        "//sched",
        "@com_google_googletest//:gtest",
    ],
)

uk_library(
    name = "scenarios",
    hdrs = ["scenarios.h"],
)

# Ordinary blocking code that knows nothing of the runtime. interpose_test links the first and loads
# the second.
[
    uk_binary(
        name = "libscenarios{}.so".format(bits),
        srcs = ["scenarios.cc"],
        copts = [
            "-O1",
            "-U_FORTIFY_SOURCE",
            "-D_FORTIFY_SOURCE=2",
            "-D_FILE_OFFSET_BITS={}".format(bits),
        ],
        linkshared = True,
        deps = [":scenarios"],
    )
    for bits in [
        32,
        64,
    ]
]

uk_library(
    name = "scratch",
    hdrs = ["scratch.h"],
)

# Libraries with a thread-local buffer: one to link, and two to load, of which one needs static room.
[
    uk_binary(
        name = "libscratch_{}.so".format(name),
        srcs = ["scratch.cc"],
        copts = [
            "-ftls-model=" + model,
            "-DUK_SCRATCH_SIZE={}".format(size),
        ],
        linkshared = True,
        deps = [":scratch"],
    )
    for name, model, size in [
        (
            "linked",
            "global-dynamic",
            1 << 20,
        ),
        (
            "dynamic",
            "global-dynamic",
            1 << 20,
        ),
        ("static", "initial-exec", 512),
    ]
]

uk_library(
    name = "parties",
    srcs = ["parties.cc"],
    hdrs = ["parties.h"],
    copts = [
        "-O0",
        "-U_FORTIFY_SOURCE",
    ],
    deps = [
        "//reactor",
        "//sched",
        "@com_google_googletest//:gtest",
    ],
)

uk_library(
    name = "locking_allocator_header",
    hdrs = ["locking_allocator.h"],
)

uk_library(
    name = "locking_allocator",
    srcs = ["locking_allocator.cc"],
    copts = ["-O2"],  # For its tail call.
    deps = [":locking_allocator_header"],
    alwayslink = True,
)

uk_binary(
    name = "liblocking_allocator_shared.so",
    linkshared = True,
    deps = [":locking_allocator"],
)

uk_library(
    name = "link",
    hdrs = ["link.h"],
    deps = [
        ":testing",
        "//reactor/testing:user_threads",
        "//syscalls",
        "@com_google_googletest//:gtest",
    ],
)

uk_library(
    name = "arrays",
    srcs = ["arrays.cc"],
    hdrs = ["arrays.h"],
    linkopts = ["-Wl,--wrap=_Znam,--wrap=_ZdaPv"],
    alwayslink = True,
)
