py_test(
    name = "check_snippets_test",
    size = "small",
    srcs = [
        "check_snippets.py",
        "check_snippets_test.py",
    ],
    imports = ["."],
    tags = ["no_sanitizer"],
)

py_test(
    name = "setup_test",
    size = "small",
    srcs = ["setup_test.py"],
    data = [
        "packages.sh",
        "//tools:setup",
    ],
    tags = ["no_sanitizer"],
)

py_test(
    name = "layering_test",
    size = "small",
    srcs = [
        "layering.py",
        "layering_test.py",
    ],
    imports = ["."],
    tags = ["no_sanitizer"],
)
