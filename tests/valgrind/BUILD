# Not stackpool's own tests, which read guards and use up the mappings on purpose.
PROGRAMS = [
    "//context:context_test",
    "//sched/sync_tests:test_programs",
    "//sync:test_programs",
]

sh_test(
    name = "valgrind_test",
    srcs = ["valgrind_test.sh"],
    args = ["$(rootpaths {})".format(programs) for programs in PROGRAMS],
    data = PROGRAMS,
    tags = ["no_sanitizer"],
)
