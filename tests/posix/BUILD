load("//tools:defs.bzl", "uk_test")

[
    uk_test(
        name = name,
        srcs = [name + ".cc"],
        deps = [
            "//sched",
            "//sync",
            "//syscalls",
            "//tests/support:runtime_fixture",
        ],
    )
    for name in [
        "process_test",
        "resolve_test",
        "stdio_stream_test",
    ]
]
