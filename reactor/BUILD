load("//tools:defs.bzl", "uk_library", "uk_test")

uk_library(
    name = "reactor",
    srcs = [
        "internal/cpu_vp_poller.cc",
        "internal/cpu_vp_watches.cc",
        "internal/io_wait.cc",
        "internal/reactive_vp.cc",
        "internal/reactor_core.cc",
        "internal/watch_set.cc",
        "runtime.cc",
        "runtime_options.cc",
    ],
    hdrs = [
        "internal/cpu_vp_poller.h",
        "internal/io_wait.h",
        "internal/io_waiter.h",
        "internal/reactive_vp.h",
        "internal/reactor_core.h",
        "internal/watch_set.h",
        "runtime.h",
        "runtime_options.h",
        "version.h",
    ],
    visibility = ["//tools/bazel:above_reactor"],
    deps = [
        ":backends",
        "//sched",
        "//stackpool",
        "//sync",
        "@com_google_absl//absl/container:inlined_vector",
        "@com_google_absl//absl/functional:function_ref",
        "@com_google_absl//absl/status",
        "@com_google_absl//absl/status:statusor",
        "@com_google_absl//absl/strings",
        "@com_google_absl//absl/time",
    ],
)

# io_uring, epoll and poll, without threads.
uk_library(
    name = "backends",
    srcs = [
        "internal/epoll_backend.cc",
        "internal/poll_backend.cc",
        "internal/runtime_fd.cc",
        "internal/sys.cc",
        "internal/uring_backend.cc",
    ],
    hdrs = [
        "internal/backend.h",
        "internal/batching.h",
        "internal/prefetch.h",
        "internal/readiness_backend.h",
        "internal/runtime_fd.h",
        "internal/sys.h",
    ],
    visibility = ["//syscalls:__pkg__"],
    deps = [
        "//arch",
        "@com_google_absl//absl/functional:function_ref",
        "@com_google_absl//absl/status",
        "@com_google_absl//absl/status:statusor",
        "@liburing",
    ],
)

uk_test(
    name = "batching_test",
    size = "small",
    srcs = ["internal/batching_test.cc"],
    deps = [":backends"],
)
