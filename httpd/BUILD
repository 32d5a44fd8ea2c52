load("//tools:defs.bzl", "uk_binary", "uk_facade", "uk_library", "uk_tests")

uk_binary(
    name = "httpd",
    srcs = ["program/main.cc"],
    visibility = ["//visibility:public"],
    deps = [
        ":http",
        ":program",
    ],
)

uk_library(
    name = "program",
    srcs = [
        "program/flags.cc",
        "program/routes.cc",
    ],
    hdrs = [
        "program/flags.h",
        "program/routes.h",
    ],
    deps = [
        ":http",
        ":protocol",
    ],
)

# The internal headers that public ones include.
INLINE = [
    "internal/body_reader.h",
    "internal/protocol/chunked.h",
    "internal/protocol/head.h",
    "internal/protocol/status.h",
]

# The library under the program.
uk_facade(
    name = "http",
    parts = [":core"],
    shown = INLINE,
    visibility = ["//visibility:public"],
)

uk_library(
    name = "core",
    srcs = [
        "files.cc",
        "internal/acceptor.cc",
        "internal/access_log.cc",
        "internal/body_reader.cc",
        "internal/connection.cc",
        "internal/folder.cc",
        "internal/forwarding.cc",
        "internal/router.cc",
        "internal/scratch_text.cc",
        "internal/threads.cc",
        "internal/upload.cc",
        "internal/upstream_pool.cc",
        "metrics.cc",
        "proxy.cc",
        "request.cc",
        "response.cc",
        "server.cc",
    ],
    hdrs = [
        "files.h",
        "handler.h",
        "internal/acceptor.h",
        "internal/access_log.h",
        "internal/body_reader.h",
        "internal/client.h",
        "internal/connection.h",
        "internal/connection_list.h",
        "internal/file_cache.h",
        "internal/folder.h",
        "internal/forwarding.h",
        "internal/router.h",
        "internal/scratch_text.h",
        "internal/threads.h",
        "internal/upload.h",
        "internal/upstream_pool.h",
        "metrics.h",
        "proxy.h",
        "request.h",
        "response.h",
        "server.h",
        "server_options.h",
        "version.h",
    ],
    deps = [
        ":protocol",
        "//arch",
        "//reactor",
        "//sched",
        "//sync",
        "//syscalls",
        "@com_google_absl//absl/status",
        "@com_google_absl//absl/status:statusor",
        "@com_google_absl//absl/time",
    ],
)

# HTTP as text: no I/O, and nothing of the runtime.
uk_library(
    name = "protocol",
    srcs = [
        "fields.cc",
        "internal/protocol/chunked.cc",
        "internal/protocol/conditional.cc",
        "internal/protocol/date.cc",
        "internal/protocol/head.cc",
        "internal/protocol/listing.cc",
        "internal/protocol/log_line.cc",
        "internal/protocol/mime.cc",
        "internal/protocol/status.cc",
        "internal/protocol/url.cc",
    ],
    hdrs = [
        "fields.h",
        "internal/protocol/chunked.h",
        "internal/protocol/conditional.h",
        "internal/protocol/date.h",
        "internal/protocol/head.h",
        "internal/protocol/listing.h",
        "internal/protocol/log_line.h",
        "internal/protocol/mime.h",
        "internal/protocol/status.h",
        "internal/protocol/syntax.h",
        "internal/protocol/url.h",
    ],
    visibility = ["//httpd/testing:__pkg__"],
    deps = ["@com_google_absl//absl/time"],
)

uk_tests(
    names = [
        "internal/protocol/chunked_test",
        "internal/protocol/conditional_test",
        "internal/protocol/head_test",
        "internal/protocol/output_test",
        "internal/protocol/url_test",
    ],
    tags = ["no_tsan"],  # One thread.
    deps = [
        ":protocol",
        "//httpd/testing:table",
    ],
)

uk_tests(
    names = ["internal/protocol/properties_test"],
    tags = ["no_tsan"],
    deps = ["//httpd/testing:properties"],
)

# Built and run by tools/fuzz.
uk_binary(
    name = "fuzzer",
    testonly = True,
    srcs = ["internal/protocol/fuzzer.cc"],
    linkopts = ["-fsanitize=fuzzer"],
    tags = ["manual"],
    deps = ["//httpd/testing:properties"],
)

uk_tests(
    names = [
        "pipeline_test",
        "rest_test",
        "server_test",
    ],
    deps = [":http"],
)

uk_tests(
    names = ["memory_test"],
    tags = ["no_sanitizer"],  # They have their own operator new.
    deps = [":http"],
)

# The real program, from outside. Under a sanitizer, the harness runs fewer of its forms.
[
    py_test(
        name = name,
        srcs = ["program/{}.py".format(name)],
        data = data,
        tags = tags,
        deps = ["//httpd/testing:harness"],
    )
    for name, data, tags in [
        ("connection_test", [], []),
        ("files_test", [], []),
        (
            "operation_test",
            ["//docs:httpd.md"],
            [],
        ),
        (
            "peers_test",
            [
                ":hello_example",
                "@unpacked//:nginx",
            ],
            ["no_sanitizer"],
        ),
        ("proxy_test", [], []),
    ]
]

uk_binary(
    name = "hello_example",
    testonly = True,
    srcs = ["hello_example.cc"],
    deps = [":http"],
)
