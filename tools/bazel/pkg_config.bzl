"""Exposes libraries that the system has installed under their upstream Bazel labels."""

_LOAD = 'load("@rules_cc//cc:defs.bzl", "cc_library")\n'

_LIBRARY = """
cc_library(
    name = "{name}",
    linkopts = {linkopts},
    visibility = ["//visibility:public"],
)
"""

def _link_flags(ctx, modules):
    result = ctx.execute(["pkg-config", "--libs"] + modules.split(" "))
    if result.return_code != 0:
        fail("pkg-config does not find '{}'. On Debian, install {}.\n{}".format(
            modules,
            ctx.attr.debian_package,
            result.stderr,
        ))
    return [flag for flag in result.stdout.strip().split(" ") if flag]

def _pkg_config_repository(ctx):
    packages = {"": ""}
    for label, modules in ctx.attr.targets.items():
        package, name = label.split(":")
        library = _LIBRARY.format(name = name, linkopts = _link_flags(ctx, modules))
        packages[package] = packages.get(package, "") + library
    for package, text in packages.items():
        ctx.file(package + "/BUILD" if package else "BUILD", _LOAD + text)

pkg_config_repository = repository_rule(
    implementation = _pkg_config_repository,
    attrs = {
        "debian_package": attr.string(doc = "Named in the error when a module is missing."),
        "targets": attr.string_dict(doc = "'package:name' to its pkg-config modules."),
    },
    environ = ["PKG_CONFIG_PATH"],
    local = True,
    doc = "Link flags come from pkg-config; the headers must be on the compiler's search path.",
)
