load("//tools:defs.bzl", "uk_binary")

CPP_EXAMPLES = [
    "chat_server",
    "echo_server",
    "fan_out",
    "graceful_shutdown",
    "kv_server",
    "primes",
    "resting_server",
]

[uk_binary(
    name = name,
    srcs = [name + ".cc"],
    deps = ["//:ukthreads"],
) for name in CPP_EXAMPLES]

uk_binary(
    name = "ticket_server",
    srcs = ["ticket_server.c"],
    deps = ["//:uk_c"],
)

py_test(
    name = "examples_test",
    srcs = ["examples_test.py"],
    data = CPP_EXAMPLES + ["ticket_server"],
)

py_test(
    name = "kv_server_test",
    srcs = ["kv_server_test.py"],
    data = [
        "kv_server",
        "@unpacked//:redis-benchmark",
        "@unpacked//:redis-cli",
        "@unpacked//:redis-server",
    ],
)
