# The sources of //:uk_c. They are not part of //syscalls.
exports_files(
    [
        "common.h",
        "io.cc",
        "run.cc",
        "sync.cc",
        "thread.cc",
    ],
    visibility = ["//:__pkg__"],
)
