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
        "cc/common/BUILD": "",
        "cc/common/builtin.bzl": "BUILTIN_CC_COMMON = cc_common\nBUILTIN_CC_INFO = CcInfo\n",
        "cc/common/cc_common.bzl": 'load(":builtin.bzl", "BUILTIN_CC_COMMON")\ncc_common = BUILTIN_CC_COMMON\n',
        "cc/common/cc_info.bzl": 'load(":builtin.bzl", "BUILTIN_CC_INFO")\nCcInfo = BUILTIN_CC_INFO\n',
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

    # Debian's Bazel 4 reports no version. A later Bazel needs the real repositories.
    if native.bazel_version and not native.bazel_version.startswith("4."):
        return
    for name in _FILES:
        if not native.existing_rule(name):
            _stand_in_repository(name = name)
