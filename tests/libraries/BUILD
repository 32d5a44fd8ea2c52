load("//tools:defs.bzl", "uk_library", "uk_test")

# These are not in //syscalls, whose tests must need no more than `tools/setup` installs by default.

uk_library(
    name = "harness",
    testonly = True,
    hdrs = ["harness.h"],
    deps = [
        "//reactor/testing:runtime_fixture",
        "//syscalls",
    ],
)

uk_test(
    name = "libraries_test",
    srcs = ["libraries_test.cc"],
    data = ["@unpacked//:redis-server"],
    deps = [
        ":harness",
        "//reactor/testing:runtime_fixture",
        "//sched",
        "//sync",
        "//syscalls",
        "//syscalls:interpose",
        "@hiredis",
        "@libcurl",
        "@openssl",
    ],
)

uk_test(
    name = "postgres_test",
    srcs = ["postgres_test.cc"],
    data = [
        "postgres.sh",
        "@unpacked//:initdb",
        "@unpacked//:postgres",
    ],
    deps = [
        ":harness",
        "//reactor/testing:runtime_fixture",
        "//sched",
        "//syscalls:interpose_locks",
        "@libpq",
    ],
)

# The sanitizers have allocators of their own.
[
    uk_test(
        name = "jemalloc_{}_test".format(linkage),
        srcs = ["jemalloc_test.cc"],
        linkopts = [library],
        tags = ["no_sanitizer"],
        deps = [
            "//syscalls:interpose_locks",
            "//syscalls/testing:switches",
        ],
    )
    for linkage, library in [
        ("shared", "-ljemalloc"),
        ("static", "-l:libjemalloc_pic.a"),
    ]
]
