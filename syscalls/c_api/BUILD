# The sources of //:uk_c. They are not part of //syscalls.
exports_files(
    [
        "common.h",
        "coordination.cc",
        "io.cc",
        "read_holds.cc",
        "read_holds.h",
        "run.cc",
        "rwlock.cc",
        "sync.cc",
        "thread.cc",
    ],
    visibility = ["//:__pkg__"],
)
