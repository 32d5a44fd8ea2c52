load("//tools:defs.bzl", "uk_binary", "uk_test")

package(default_testonly = True)

# Ordinary blocking code that knows nothing of the runtime. The test links the first and loads the
# second.
[
    uk_binary(
        name = "libscenarios{}.so".format(bits),
        srcs = [
            "scenarios.cc",
            "scenarios.h",
        ],
        copts = [
            "-O1",
            "-U_FORTIFY_SOURCE",
            "-D_FORTIFY_SOURCE=2",
            "-D_FILE_OFFSET_BITS={}".format(bits),
        ],
        linkshared = True,
    )
    for bits in [
        32,
        64,
    ]
]

uk_test(
    name = "interpose_test",
    srcs = [
        "interpose_test.cc",
        "libscenarios32.so",
        "scenarios.h",
    ],
    data = ["libscenarios64.so"],
    deps = [
        "//:ukthreads",
        "//reactor/testing:runtime_fixture",
        "//syscalls:interpose",
    ],
)

uk_test(
    name = "libraries_test",
    srcs = ["libraries_test.cc"],
    data = ["@unpacked//:redis-server"],
    deps = [
        "//:ukthreads",
        "//reactor/testing:runtime_fixture",
        "//syscalls:interpose",
        "@hiredis",
        "@libcurl",
        "@openssl",
    ],
)
