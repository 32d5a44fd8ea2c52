load("//tools:defs.bzl", "uk_binary", "uk_library", "uk_test")

uk_library(
    name = "properties",
    testonly = True,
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

uk_test(
    name = "properties_test",
    srcs = ["properties_test.cc"],
    tags = ["no_tsan"],  # One thread.
    deps = [":properties"],
)

# Built and run by tools/fuzz.
uk_binary(
    name = "fuzzer",
    testonly = True,
    srcs = ["fuzzer.cc"],
    linkopts = ["-fsanitize=fuzzer"],
    tags = ["manual"],
    deps = [":properties"],
)

# The real program, from outside. Under a sanitizer, harness.py runs fewer of the forms.
[
    py_test(
        name = name,
        srcs = [
            name + ".py",
            "harness.py",
        ],
        data = ["//httpd"] + data,
        imports = ["."],
        tags = tags,
    )
    for name, data, tags in [
        ("connection_test", [], []),
        ("files_test", [], []),
        (
            "operation_test",
            ["//docs:httpd.md"],
            [],
        ),
        ("proxy_test", [], []),
        (
            "peers_test",
            [
                "//httpd:hello_example",
                "@unpacked//:nginx",
            ],
            ["no_sanitizer"],
        ),
    ]
]
