load("//tools:defs.bzl", "uk_facade", "uk_library", "uk_test", "uk_tests")

uk_facade(
    name = "reactor",
    parts = [":core"],
    visibility = ["//tools/bazel:above_reactor"],
)

# For the components above: see internal/interface.h.
uk_facade(
    name = "interface",
    parts = [":core"],
    shown = [
        "internal/backends/io_request.h",
        "internal/backends/kernel_io.h",
        "internal/backends/prefetch.h",
        "internal/backends/runtime_fd.h",
        "internal/gatherer.h",
        "internal/interface.h",
        "internal/io_wait.h",
        "internal/watch.h",
    ],
    visibility = ["//tools/bazel:built_on_reactor"],
)

uk_library(
    name = "core",
    srcs = [
        "internal/cpu_vp_poller.cc",
        "internal/cpu_vp_watches.cc",
        "internal/gatherer.cc",
        "internal/io_wait.cc",
        "internal/reactive_vp.cc",
        "internal/reactor_core.cc",
        "internal/watch_set.cc",
        "runtime.cc",
        "runtime_options.cc",
    ],
    hdrs = [
        "internal/cpu_vp_poller.h",
        "internal/gatherer.h",
        "internal/interface.h",
        "internal/io_wait.h",
        "internal/io_waiter.h",
        "internal/reactive_vp.h",
        "internal/reactor_core.h",
        "internal/watch.h",
        "internal/watch_set.h",
        "runtime.h",
        "runtime_options.h",
        "version.h",
    ],
    deps = [
        ":backends",
        "//arch:interface",
        "//sched",
        "//sched:interface",
        "//stackpool",
        "//sync",
        "//sync:interface",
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
        "internal/backends/epoll_backend.cc",
        "internal/backends/epoll_set.cc",
        "internal/backends/kernel_io.cc",
        "internal/backends/poll_backend.cc",
        "internal/backends/poll_in_progress.cc",
        "internal/backends/readiness_backend.cc",
        "internal/backends/runtime_fd.cc",
        "internal/backends/uring_backend.cc",
    ],
    hdrs = [
        "internal/backends/backend.h",
        "internal/backends/batching.h",
        "internal/backends/epoll_backend.h",
        "internal/backends/epoll_set.h",
        "internal/backends/io_request.h",
        "internal/backends/kernel_io.h",
        "internal/backends/poll_in_progress.h",
        "internal/backends/prefetch.h",
        "internal/backends/readiness_backend.h",
        "internal/backends/runtime_fd.h",
    ],
    visibility = ["//reactor/testing:__pkg__"],
    deps = [
        "//arch",
        "//arch:interface",
        "//sync",
        "//sync:interface",
        "@com_google_absl//absl/functional:function_ref",
        "@com_google_absl//absl/status",
        "@com_google_absl//absl/status:statusor",
        "@com_google_absl//absl/time",
        "@liburing",
    ],
)

uk_test(
    name = "batching_test",
    size = "small",
    srcs = ["internal/backends/batching_test.cc"],
    deps = [":backends"],
)

uk_test(
    name = "runtime_fd_test",
    size = "small",
    srcs = ["internal/backends/runtime_fd_test.cc"],
    deps = [
        ":backends",
        "//reactor/testing:syscall_hook",
    ],
)

uk_test(
    name = "backend_test",
    srcs = [
        "internal/backends/backend_test.cc",
        "internal/backends/epoll_backend_test.cc",
        "internal/backends/uring_backend_test.cc",
    ],
    deps = [
        ":backends",
        "//reactor/testing:backend_fixture",
        "//reactor/testing:fd_pair",
        "//reactor/testing:runtime_fixture",
        "//reactor/testing:syscall_hook",
    ],
)

TEST_DEPS = [
    ":backends",
    ":core",
    "//reactor/testing:fd_pair",
    "//reactor/testing:runtime_fixture",
    "//reactor/testing:syscall_hook",
    "//reactor/testing:user_threads",
    "//sched",
    "//sched/testing:helpers",
    "//sync",
]

uk_tests(
    names = [
        "internal/cpu_vp_poller_test",
        "internal/io_wait_test",
        "internal/reactive_vp_test",
        "internal/watch_set_test",
        "runtime_options_test",
        "runtime_test",
    ],
    deps = TEST_DEPS,
)

uk_test(
    name = "reactor_core_test",
    srcs = ["internal/reactor_core_test.cc"],
    linkopts = ["-Wl,--wrap=io_uring_queue_init_params"],
    deps = TEST_DEPS,
)
