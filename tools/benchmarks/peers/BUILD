# What tools/bench and tools/experiment compare ukthreads with. The targets that need a peer's
# library are manual; `tools/setup bench` installs those. Static archives spare them PLT calls.

load("//tools:defs.bzl", "uk_benchmark", "uk_binary")

uk_benchmark(
    name = "boost_benchmark",
    srcs = ["boost_benchmark.cc"],
    linkopts = [
        "-l:libboost_fiber.a",
        "-l:libboost_context.a",
    ],
    tags = ["manual"],
)

uk_benchmark(
    name = "pthread_benchmark",
    srcs = ["pthread_benchmark.cc"],
    tags = ["manual"],
)

uk_benchmark(
    name = "state_threads_benchmark",
    srcs = ["state_threads_benchmark.cc"],
    linkopts = ["-l:libst.a"],
    tags = ["manual"],
)

uk_binary(
    name = "state_threads_server",
    srcs = ["state_threads_server.cc"],
    linkopts = ["-l:libst.a"],
    tags = ["manual"],
    deps = [
        "//tools/benchmarks:loopback",
        "@com_google_absl//absl/flags:flag",
        "@com_google_absl//absl/flags:parse",
    ],
)

uk_binary(
    name = "uring_loop",
    srcs = ["uring_loop.cc"],
    tags = ["manual"],
    deps = [
        "//tools/benchmarks:loopback",
        "@com_google_absl//absl/flags:flag",
        "@com_google_absl//absl/flags:parse",
        "@liburing",
    ],
)
