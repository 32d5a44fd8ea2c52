"""The project's C++ rules: one place for the language level, warnings and include paths."""

load("@rules_cc//cc:defs.bzl", "cc_binary", "cc_library", "cc_test")

_WARNINGS = select({
    "//tools/bazel:strict": ["-Wall", "-Wextra", "-Wno-missing-field-initializers", "-Werror"],
    "//conditions:default": [],
})

def _copts(srcs, extra):
    is_c = any([src.endswith(".c") for src in srcs])
    return ["-std=c11" if is_c else "-std=c++20"] + _WARNINGS + extra

def _sources(srcs, deps, copts, header = "library", header_copts = []):
    """A rule's sources, dependencies and options, with a precompiled header where one fits."""
    all_copts = _copts(srcs, header_copts + copts)
    if srcs and not copts and all([src.endswith((".cc", ".h")) for src in srcs]):
        label = "//tools/bazel/pch:" + header
        all_copts += _if_precompiling(["-include-pch", "$(execpath %s)" % label])
        deps = deps + _if_precompiling([label])
    return {"copts": all_copts, "deps": deps, "srcs": srcs}

def _if_precompiling(values):
    return select({"//tools/bazel:precompile": values, "//conditions:default": []})

def uk_library(name, srcs = [], deps = [], copts = [], speed_copts = [], **kwargs):
    """A library whose headers are included as uk/<package>/<file>.h.

    Args:
      name: The target's name.
      srcs: Its sources.
      deps: What it needs.
      copts: More compiler options.
      speed_copts: Options that only make it faster. Builds that precompile leave them out.
      **kwargs: Passed to cc_library.
    """
    speed = select({"//tools/bazel:precompile": [], "//conditions:default": speed_copts})
    cc_library(
        name = name,
        include_prefix = ("uk/" + native.package_name()).rstrip("/"),
        **dict(_sources(srcs, deps, copts, header_copts = speed), **kwargs)
    )

def uk_facade(name, parts, shown = [], **kwargs):
    """A library for other packages: all of `parts`, without their internal headers.

    Only this project's own builds hide the headers. List the target in tools/bazel/views/BUILD.

    Args:
      name: The target's name.
      parts: Libraries of this package.
      shown: The internal headers that its users need after all, since those they include do.
      **kwargs: Passed to cc_library.
    """
    views = "//tools/bazel/views:"
    cc_library(name = name + "_whole", deps = parts, visibility = [views + "__pkg__"])
    native.filegroup(name = name + "_shown", srcs = shown, visibility = [views + "__pkg__"])
    deps = select({
        "//tools/bazel:strict": ["%s%s/%s" % (views, native.package_name(), name)],
        "//conditions:default": [name + "_whole"],
    })
    cc_library(name = name, deps = deps, **kwargs)

def uk_binary(name, srcs = [], deps = [], copts = [], **kwargs):
    """A program, in C11 if its sources are C and otherwise in C++20."""
    cc_binary(name = name, **dict(_sources(srcs, deps, copts), **kwargs))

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
    deps = deps + ["@com_google_googletest//:gtest_main"]
    if optimize:
        sources = _sources(srcs, deps, copts)
    else:
        sources = _sources(srcs, deps, copts, "test", ["-O0", "-U_FORTIFY_SOURCE"])
    cc_test(name = name, size = size, **dict(sources, **kwargs))

# buildifier: disable=unnamed-macro
def uk_tests(names, deps = [], **kwargs):
    """A uk_test for each subject. The source of `internal/base/wheel_test` is that name with .cc."""
    for name in names:
        uk_test(name = name.rpartition("/")[2], srcs = [name + ".cc"], deps = deps, **kwargs)

def uk_program_test(name, srcs, deps = [], copts = [], size = "medium", **kwargs):
    """A test with its own main, in C11 or C++20, that passes by returning zero."""
    cc_test(name = name, size = size, **dict(_sources(srcs, deps, copts), **kwargs))

def uk_benchmark(name, srcs, deps = [], **kwargs):
    """A Google Benchmark program. Its source ends with BENCHMARK_MAIN()."""
    uk_binary(
        name = name,
        testonly = True,
        srcs = srcs,
        deps = deps + ["@com_github_google_benchmark//:benchmark"],
        **kwargs
    )
