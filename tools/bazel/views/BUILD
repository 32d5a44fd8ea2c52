load(":view.bzl", "views")

# One for each uk_facade. They are in a package of their own so that a dependent's build never loads
# view.bzl, which needs a newer rules_cc than Bazel 7 has by default.
views(facades = [
    "arch:arch",
    "arch:interface",
    "httpd:http",
    "reactor:interface",
    "reactor:reactor",
    "sched:interface",
    "sched:sched",
    "sync:interface",
    "sync:sync",
    "syscalls:interpose",
    "syscalls:interpose_locks",
    "syscalls:syscalls",
])
