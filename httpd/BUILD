load("//tools:defs.bzl", "uk_library", "uk_test")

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
