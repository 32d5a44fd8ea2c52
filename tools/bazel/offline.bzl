"""Stand-ins for the repositories that Bazel 4 would otherwise download."""

def _forwarding(rules):
    return "".join([
        "def {0}(**kwargs):\n    native.{0}(**kwargs)\n\n".format(rule)
        for rule in rules
    ])

_FILES = {
    "remote_coverage_tools": {
        "BUILD": "".join([
            'filegroup(name = "%s", visibility = ["//visibility:public"])\n' % name
            for name in ["coverage_report_generator", "lcov_merger"]
        ]),
    },
    "rules_cc": {
        "cc/BUILD": "",
        "cc/defs.bzl": _forwarding([
            "cc_binary",
            "cc_import",
            "cc_library",
            "cc_test",
            "cc_toolchain",
            "cc_toolchain_suite",
        ]),
    },
    "rules_java": {
        "java/BUILD": "",
        "java/defs.bzl": _forwarding([
            "java_binary",
            "java_import",
            "java_library",
            "java_runtime",
            "java_test",
            "java_toolchain",
        ]),
    },
}

def _stand_in(ctx):
    for path, text in _FILES[ctx.name].items():
        ctx.file(path, text)

_stand_in_repository = repository_rule(implementation = _stand_in)

# buildifier: disable=unnamed-macro
def offline_repositories():
    """Declares each stand-in that the workspace has not declared itself."""
    for name in _FILES:
        if not native.existing_rule(name):
            _stand_in_repository(name = name)
