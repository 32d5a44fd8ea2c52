load("//tools:defs.bzl", "uk_binary", "uk_library", "uk_test")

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
    deps = [":http"],
)

# The library under the program.
uk_library(
    name = "http",
    srcs = [
        "files.cc",
        "internal/acceptor.cc",
        "internal/access_log.cc",
        "internal/body_reader.cc",
        "internal/connection.cc",
        "internal/folder.cc",
        "internal/forwarding.cc",
        "internal/router.cc",
        "internal/threads.cc",
        "internal/upload.cc",
        "internal/upstream_pool.cc",
        "internal/wire.cc",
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
        "internal/per_cpu_vp.h",
        "internal/router.h",
        "internal/threads.h",
        "internal/timeout.h",
        "internal/upload.h",
        "internal/upstream_pool.h",
        "internal/wire.h",
        "metrics.h",
        "proxy.h",
        "request.h",
        "response.h",
        "server.h",
        "server_options.h",
        "version.h",
    ],
    visibility = ["//visibility:public"],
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
        "internal/chunked.cc",
        "internal/conditional.cc",
        "internal/date.cc",
        "internal/head.cc",
        "internal/listing.cc",
        "internal/log_line.cc",
        "internal/mime.cc",
        "internal/status.cc",
        "internal/url.cc",
    ],
    hdrs = [
        "fields.h",
        "internal/chunked.h",
        "internal/conditional.h",
        "internal/date.h",
        "internal/head.h",
        "internal/listing.h",
        "internal/log_line.h",
        "internal/mime.h",
        "internal/status.h",
        "internal/syntax.h",
        "internal/url.h",
    ],
    visibility = ["//tests/httpd:__pkg__"],
    deps = ["@com_google_absl//absl/time"],
)

uk_test(
    name = "protocol_test",
    srcs = ["internal/protocol_test.cc"],
    tags = ["no_tsan"],  # One thread.
    deps = [":protocol"],
)

uk_test(
    name = "server_test",
    srcs = ["server_test.cc"],
    deps = [":http"],
)

uk_test(
    name = "rest_test",
    srcs = ["rest_test.cc"],
    deps = [":http"],
)

uk_binary(
    name = "hello_example",
    testonly = True,
    srcs = ["hello_example.cc"],
    visibility = ["//tests/httpd:__pkg__"],
    deps = [":http"],
)
