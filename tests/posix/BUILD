load("//tools:defs.bzl", "uk_test")

[
    uk_test(
        name = name,
        srcs = [name + ".cc"],
        deps = [
            "//reactor/testing:runtime_fixture",
            "//sched",
            "//sync",
            "//syscalls",
        ],
    )
    for name in [
        "process_test",
        "resolve_test",
        "stdio_stream_test",
    ]
]
