load("//tools:defs.bzl", "uk_benchmark", "uk_facade", "uk_library", "uk_test", "uk_tests")

# The internal headers that public ones include.
INLINE = [
    "internal/cpu_vp/set_state.h",
    "internal/offload_pool.h",
    "internal/thread/lifecycle.h",
    "internal/thread/rest_record.h",
    "internal/thread/rest_watch.h",
    "internal/thread/task.h",
    "internal/thread/yield.h",
]

uk_facade(
    name = "sched",
    parts = [
        ":core",
        ":diagnostics",
        ":simulation",
        ":thread_group",
    ],
    shown = INLINE,
    visibility = ["//tools/bazel:above_sched"],
)

# For the components above: see internal/interface.h.
uk_facade(
    name = "interface",
    parts = [":core"],
    shown = INLINE + [
        "internal/base/counter.h",
        "internal/base/kernel_thread.h",
        "internal/base/poller.h",
        "internal/base/timer_wheel.h",
        "internal/c_interface.h",
        "internal/extension.h",
        "internal/interface.h",
        "internal/thread/thread_view.h",
    ],
    visibility = ["//tools/bazel:built_on_sched"],
)

# Lets position-independent code inline its own functions.
SPEED = ["-fno-semantic-interposition"]

# What knows nothing of user threads.
uk_library(
    name = "base",
    srcs = [
        "internal/base/backtrace.cc",
        "internal/base/blocked_call.cc",
        "internal/base/cpu_count.cc",
        "internal/base/kernel_thread.cc",
        "internal/base/ticker.cc",
        "internal/base/timer_wheel.cc",
        "internal/base/urgent_signal.cc",
    ],
    hdrs = [
        "internal/base/backtrace.h",
        "internal/base/blocked_call.h",
        "internal/base/counter.h",
        "internal/base/cpu_count.h",
        "internal/base/cpu_vp_mask.h",
        "internal/base/kernel_thread.h",
        "internal/base/poller.h",
        "internal/base/ticker.h",
        "internal/base/timer_wheel.h",
        "internal/base/urgent_signal.h",
    ],
    speed_copts = SPEED,
    deps = [
        "//arch",
        "//arch:interface",
        "//sync",
        "//sync:interface",
        "@com_google_absl//absl/status",
        "@com_google_absl//absl/status:statusor",
        "@com_google_absl//absl/strings",
        "@com_google_absl//absl/time",
    ],
)

# One library, since the public templates, the thread record and the cpu_vp refer to each other.
uk_library(
    name = "core",
    srcs = [
        "internal/cpu_vp/balance.cc",
        "internal/cpu_vp/cpu_vp.cc",
        "internal/cpu_vp/cpu_vp_list.cc",
        "internal/cpu_vp/debugger_layout.cc",
        "internal/cpu_vp/depot.cc",
        "internal/cpu_vp/dispatcher.cc",
        "internal/cpu_vp/idle.cc",
        "internal/cpu_vp/rescue.cc",
        "internal/cpu_vp/roaming.cc",
        "internal/cpu_vp/slice.cc",
        "internal/cpu_vp/start_queue.cc",
        "internal/extension.cc",
        "internal/interface.cc",
        "internal/offload_pool.cc",
        "internal/scheduler_core.cc",
        "internal/thread/create.cc",
        "internal/thread/join.cc",
        "internal/thread/rest_record.cc",
        "internal/thread/stacks.cc",
        "internal/thread/thread_limit.cc",
        "internal/thread/thread_table.cc",
        "internal/thread/thread_view.cc",
        "internal/thread/user_thread.cc",
        "internal/thread/yield.cc",
        "scheduler.cc",
        "this_thread.cc",
        "thread_local.cc",
        "thread_ref.cc",
    ],
    hdrs = [
        "cpu_vp_set.h",
        "internal/c_interface.h",
        "internal/cpu_vp/cpu_vp.h",
        "internal/cpu_vp/cpu_vp_list.h",
        "internal/cpu_vp/debugger_layout.h",
        "internal/cpu_vp/depot.h",
        "internal/cpu_vp/garbage_queue.h",
        "internal/cpu_vp/input_queue.h",
        "internal/cpu_vp/run_queue.h",
        "internal/cpu_vp/scout.h",
        "internal/cpu_vp/set_state.h",
        "internal/cpu_vp/sighting.h",
        "internal/cpu_vp/slice.h",
        "internal/cpu_vp/start_queue.h",
        "internal/extension.h",
        "internal/interface.h",
        "internal/offload_pool.h",
        "internal/scheduler_core.h",
        "internal/thread/lifecycle.h",
        "internal/thread/rest_record.h",
        "internal/thread/rest_watch.h",
        "internal/thread/stacks.h",
        "internal/thread/task.h",
        "internal/thread/thread_limit.h",
        "internal/thread/thread_table.h",
        "internal/thread/thread_view.h",
        "internal/thread/user_thread.h",
        "internal/thread/yield.h",
        "offload.h",
        "per_cpu_vp.h",
        "rest.h",
        "scheduler.h",
        "scheduler_options.h",
        "this_thread.h",
        "thread.h",
        "thread_local.h",
        "thread_options.h",
        "thread_ref.h",
        "version.h",
    ],
    speed_copts = SPEED,
    visibility = ["//sched/testing:__pkg__"],
    deps = [
        ":base",
        "//arch",
        "//arch:interface",
        "//context",
        "//stackpool",
        "//sync",
        "//sync:interface",
        "@com_google_absl//absl/cleanup",
        "@com_google_absl//absl/functional:function_ref",
        "@com_google_absl//absl/status",
        "@com_google_absl//absl/status:statusor",
        "@com_google_absl//absl/strings",
        "@com_google_absl//absl/time",
    ],
)

# The thread dump and the watchdog.
uk_library(
    name = "diagnostics",
    srcs = [
        "internal/diagnostics/dump_text.cc",
        "internal/diagnostics/hold.cc",
        "internal/diagnostics/snapshot.cc",
        "thread_dump.cc",
        "watchdog.cc",
    ],
    hdrs = [
        "internal/diagnostics/hold.h",
        "internal/diagnostics/snapshot.h",
        "thread_dump.h",
        "watchdog.h",
    ],
    speed_copts = SPEED,
    deps = [
        ":base",
        ":core",
        "//arch",
        "//arch:interface",
        "//sync",
        "//sync:interface",
        "@com_google_absl//absl/debugging:symbolize",
        "@com_google_absl//absl/status",
        "@com_google_absl//absl/status:statusor",
        "@com_google_absl//absl/strings",
        "@com_google_absl//absl/time",
    ],
)

uk_library(
    name = "thread_group",
    srcs = ["thread_group.cc"],
    hdrs = ["thread_group.h"],
    speed_copts = SPEED,
    deps = [
        ":core",
        "//arch",
        "//arch:interface",
        "//sync",
        "//sync:interface",
        "@com_google_absl//absl/functional:function_ref",
        "@com_google_absl//absl/status",
    ],
)

# It reports a deadlock with a thread dump.
uk_library(
    name = "simulation",
    srcs = [
        "internal/simulation/simulated_dispatcher.cc",
        "simulation.cc",
    ],
    hdrs = [
        "internal/simulation/simulated_dispatcher.h",
        "simulation.h",
    ],
    speed_copts = SPEED,
    deps = [
        ":core",
        ":diagnostics",
        "//arch",
        "//arch:interface",
        "//stackpool",
        "//sync",
        "//sync:interface",
        "@com_google_absl//absl/functional:function_ref",
        "@com_google_absl//absl/status",
        "@com_google_absl//absl/strings",
        "@com_google_absl//absl/time",
    ],
)

config_setting(
    name = "optimised",
    values = {"compilation_mode": "opt"},
)

LTO = select({
    ":optimised": ["-flto"],
    "//conditions:default": [],
})

# It has its own copies of what lies between a thread's code and the switch, to optimise at link time.
uk_test(
    name = "state_test",
    srcs = [
        "internal/thread/state_test.cc",
        "internal/thread/user_thread.cc",
        "internal/thread/yield.cc",
        "this_thread.cc",
    ],
    copts = LTO,
    linkopts = LTO,
    optimize = True,
    deps = [
        ":core",
        "//sched/testing:helpers",
    ],
)

uk_tests(
    names = [
        "internal/base/cpu_count_test",
        "internal/base/cpu_vp_mask_test",
        "internal/base/timer_wheel_test",
    ],
    deps = [":base"],
)

uk_tests(
    names = ["internal/cpu_vp/scout_test"],
    deps = [":core"],
)

uk_tests(
    names = [
        "internal/cpu_vp/balance_test",
        "internal/cpu_vp/dispatcher_test",
        "internal/cpu_vp/idle_test",
        "internal/cpu_vp/rescue_test",
        "internal/interface_test",
        "internal/thread/join_test",
        "internal/thread/stacks_test",
        "internal/thread/thread_limit_test",
        "offload_test",
        "per_cpu_vp_test",
        "rest_test",
        "scheduler_test",
        "stress_test",
        "this_thread_test",
        "thread_group_test",
        "thread_test",
    ],
    deps = [
        ":base",
        ":core",
        ":thread_group",
        "//sched/testing:expect_error",
        "//sched/testing:helpers",
        "//sched/testing:scheduler_fixture",
        "//sync",
        "//sync:interface",
        "@com_google_absl//absl/strings",
    ],
)

uk_tests(
    names = [
        "thread_dump_test",
        "watchdog_test",
    ],
    deps = [
        ":sched",
        "//sched/testing:diagnostics",
        "//sched/testing:helpers",
        "//sched/testing:scheduler_fixture",
        "//sync",
        "@com_google_absl//absl/strings",
    ],
)

uk_test(
    name = "simulation_test",
    srcs = ["simulation_test.cc"],
    deps = [
        ":sched",
        "//sched/testing",
        "//sync",
        "@com_google_absl//absl/strings",
    ],
)

uk_benchmark(
    name = "sched_benchmark",
    srcs = ["sched_benchmark.cc"],
    deps = [
        ":sched",
        "//sync",
    ],
)
