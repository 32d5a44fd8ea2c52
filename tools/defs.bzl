"""The project's C++ rules: one place for the language level, warnings and include paths."""

load("@rules_cc//cc:defs.bzl", "cc_binary", "cc_library", "cc_test")

_WARNINGS = select({
    "//tools/bazel:strict": ["-Wall", "-Wextra", "-Wno-missing-field-initializers", "-Werror"],
    "//conditions:default": [],
})

def _copts(srcs, extra):
    is_c = any([src.endswith(".c") for src in srcs])
    return ["-std=c11" if is_c else "-std=c++20"] + _WARNINGS + extra

def uk_library(name, srcs = [], copts = [], **kwargs):
    """A library whose headers are included as uk/<package>/<file>.h."""
    cc_library(
        name = name,
        srcs = srcs,
        copts = _copts(srcs, copts),
        include_prefix = ("uk/" + native.package_name()).rstrip("/"),
        **kwargs
    )

def uk_binary(name, srcs = [], copts = [], **kwargs):
    """A program, in C11 if its sources are C and otherwise in C++20."""
    cc_binary(name = name, srcs = srcs, copts = _copts(srcs, copts), **kwargs)

def uk_test(name, srcs, deps = [], copts = [], optimize = False, size = "medium", **kwargs):
    """A GoogleTest program.

    Args:
      name: The target's name.
      srcs: Its sources.
      deps: What it needs besides GoogleTest.
      copts: More compiler options.
      optimize: Whether the test's own code is optimised like the libraries. That triples its
        build time, so it is for tests of what an optimiser could break.
      size: Bazel's test size.
      **kwargs: Passed to cc_test.
    """
    cc_test(
        name = name,
        size = size,
        srcs = srcs,
        copts = _copts(srcs, copts if optimize else ["-O0", "-U_FORTIFY_SOURCE"] + copts),
        deps = deps + ["@com_google_googletest//:gtest_main"],
        **kwargs
    )

def uk_program_test(name, srcs, copts = [], size = "medium", **kwargs):
    """A test with its own main, in C11 or C++20, that passes by returning zero."""
    cc_test(name = name, size = size, srcs = srcs, copts = _copts(srcs, copts), **kwargs)

def uk_benchmark(name, srcs, deps = [], **kwargs):
    """A Google Benchmark program. Its source ends with BENCHMARK_MAIN()."""
    uk_binary(
        name = name,
        testonly = True,
        srcs = srcs,
        deps = deps + ["@com_github_google_benchmark//:benchmark"],
        **kwargs
    )
