load("//tools:defs.bzl", "uk_binary", "uk_library")

package(default_testonly = True)

# Only the runtime needs to be fast, and this builds in a third of the time.
UNOPTIMISED = [
    "-O0",
    "-U_FORTIFY_SOURCE",
]

uk_library(
    name = "workloads",
    srcs = [
        "buffered_workloads.cc",
        "faults.cc",
        "io_workloads.cc",
        "round.cc",
        "thread_workloads.cc",
        "uneven_workloads.cc",
    ],
    hdrs = [
        "faults.h",
        "round.h",
    ],
    copts = UNOPTIMISED,
    deps = [
        "//:ukthreads",
        "//reactor/testing:syscall_hook",
        "//sync/testing:scale",
        "//syscalls/testing",
        "@com_google_absl//absl/strings",
    ],
)

# tools/stress runs it for longer.
uk_binary(
    name = "stress",
    srcs = ["main.cc"],
    copts = UNOPTIMISED,
    deps = [
        ":workloads",
        "//:ukthreads",
        "@com_google_absl//absl/strings",
    ],
)

sh_test(
    name = "stress_test",
    srcs = ["stress_test.sh"],
    args = ["$(rootpath :stress)"],
    data = [":stress"],
)
