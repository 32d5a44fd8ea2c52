load("@rules_cc//cc:defs.bzl", "cc_library")
load("//tools:defs.bzl", "uk_binary", "uk_facade", "uk_library", "uk_test", "uk_tests")

# The internal headers that public ones include.
INLINE = ["internal/instructions.h"]

uk_facade(
    name = "arch",
    parts = [":core"],
    shown = INLINE,
    visibility = ["//visibility:public"],
)

# For the components above: see internal/interface.h.
uk_facade(
    name = "interface",
    parts = [":core"],
    shown = INLINE + [
        "internal/c_interface.h",
        "internal/fatal.h",
        "internal/interface.h",
        "internal/jump.h",
        "internal/kernel_mutex.h",
        "internal/sanitizers.h",
        "internal/signal_context.h",
        "internal/sys.h",
        "internal/thread_pointer.h",
        "internal/tls_blocks.h",
        "internal/unwind.h",
    ],
    visibility = ["//tools/bazel:built_on_arch"],
)

uk_library(
    name = "core",
    srcs = [
        "internal/fatal.cc",
        "internal/kernel_mutex.cc",
        "internal/signal_context.cc",
        "internal/sys.cc",
        "internal/tls_blocks.cc",
    ],
    hdrs = [
        "cpu.h",
        "internal/c_interface.h",
        "internal/fatal.h",
        "internal/instructions.h",
        "internal/interface.h",
        "internal/jump.h",
        "internal/kernel_mutex.h",
        "internal/sanitizers.h",
        "internal/signal_context.h",
        "internal/sys.h",
        "internal/thread_pointer.h",
        "internal/tls_blocks.h",
        "internal/unwind.h",
        "platform.h",
        "switch.h",
        "version.h",
    ],
    deps = [":entry"],
)

cc_library(
    name = "entry",
    srcs = ["entry.S"],
)

filegroup(
    name = "headers",
    testonly = True,
    srcs = glob(["**/*.h"]),
    visibility = ["//sync:__pkg__"],
)

# The bare switch tells the sanitizers nothing.
uk_test(
    name = "switch_test",
    srcs = ["switch_test.cc"],
    optimize = True,
    tags = ["no_sanitizer"],
    deps = [":core"],
)

# It steps through the bare switch, and ThreadSanitizer would hold its signals back.
uk_test(
    name = "signal_context_test",
    srcs = ["internal/signal_context_test.cc"],
    tags = ["no_sanitizer"],
    deps = [":core"],
)

uk_tests(
    names = [
        "internal/fatal_test",
        "internal/sys_test",
    ],
    deps = [":core"],
)

# Without the C start-up files, whose own notes would decide the outcome.
[
    uk_binary(
        name = "probe_{}.so".format(name),
        testonly = True,
        srcs = ["shadow_stack_probe.cc"],
        copts = [
            "-fcf-protection=full",
            "-DUK_PROBE_SWITCHES={}".format(switches),
        ],
        linkopts = ["-nostdlib"],
        linkshared = True,
        tags = ["manual"],
        deps = [":arch"],
    )
    for name, switches in [
        ("plain", 0),
        ("switching", 1),
    ]
]

sh_test(
    name = "shadow_stack_test",
    size = "small",
    srcs = ["shadow_stack_test.sh"],
    args = [
        "$(location probe_plain.so)",
        "$(location probe_switching.so)",
    ],
    data = [
        "probe_plain.so",
        "probe_switching.so",
    ],
    tags = ["no_sanitizer"],
)
