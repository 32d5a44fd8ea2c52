load("//tools:defs.bzl", "uk_test")

uk_test(
    name = "thread_test",
    srcs = ["thread_test.cc"],
    deps = ["//sched/testing:helpers"],
)

uk_test(
    name = "group_test",
    srcs = ["group_test.cc"],
    deps = ["//sched/testing:helpers"],
)

uk_test(
    name = "rest_test",
    srcs = ["rest_test.cc"],
    deps = ["//sched/testing:helpers"],
)

uk_test(
    name = "balance_test",
    srcs = ["balance_test.cc"],
    deps = ["//sched/testing:helpers"],
)

uk_test(
    name = "stress_test",
    srcs = ["stress_test.cc"],
    deps = ["//sched/testing:helpers"],
)
