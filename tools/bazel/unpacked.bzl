"""@unpacked: what tools/setup keeps in its cache, for tests and benchmarks.

A program is a data dependency. With `data = ["@unpacked//:nginx"]`, a test runs
`external/unpacked/bin/nginx`. `@unpacked//:llhttp` is a library.
"""

_BUILD = """
package(default_visibility = ["//visibility:public"])

[
    filegroup(name = program, srcs = ["bin/" + program])
    for program in [
        "apache2", "h2o", "initdb", "lighttpd", "nginx", "postgres", "redis-benchmark", "redis-cli",
        "redis-server",
    ]
]

cc_library(
    name = "llhttp",
    srcs = ["llhttp_files/share/llhttp/%s.c" % name for name in ["api", "http", "llhttp"]],
    hdrs = ["llhttp_files/share/include/llhttp/llhttp.h"],
    copts = ["-w"],
    defines = ["LLHTTP_STRICT_MODE=1"],
    includes = ["llhttp_files/share/include/llhttp"],
)
"""

def _unpacked_repository(ctx):
    result = ctx.execute([ctx.path(ctx.attr._setup), "--cache"])
    if result.return_code != 0:
        fail(result.stderr)
    cache = result.stdout.strip()
    ctx.symlink(cache + "/bin", "bin")
    ctx.symlink(cache + "/llhttp/usr", "llhttp_files")
    ctx.file("BUILD", 'load("@rules_cc//cc:defs.bzl", "cc_library")\n' + _BUILD)

unpacked_repository = repository_rule(
    implementation = _unpacked_repository,
    attrs = {"_setup": attr.label(default = "//tools:setup")},
    environ = ["HOME", "UK_CACHE", "XDG_CACHE_HOME"],
    local = True,
)
