load("//tools:defs.bzl", "uk_test")

# Not in //syscalls, whose tests must need no more than `tools/setup` installs by default.
uk_test(
    name = "libraries_test",
    srcs = ["libraries_test.cc"],
    data = ["@unpacked//:redis-server"],
    deps = [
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
