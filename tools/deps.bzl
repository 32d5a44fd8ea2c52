"""What a WORKSPACE needs in order to build ukthreads."""

load("//tools/bazel:offline.bzl", "offline_repositories")
load("//tools/bazel:pkg_config.bzl", "pkg_config_repository")
load("//tools/bazel:unpacked.bzl", "unpacked_repository")

_ABSEIL = {
    "absl/base:core_headers": "absl_core_headers",
    "absl/cleanup:cleanup": "absl_cleanup",
    "absl/container:flat_hash_map": "absl_flat_hash_map",
    "absl/container:flat_hash_set": "absl_flat_hash_set",
    "absl/container:inlined_vector": "absl_inlined_vector",
    "absl/debugging:symbolize": "absl_symbolize",
    "absl/flags:flag": "absl_flags",
    "absl/flags:parse": "absl_flags_parse",
    "absl/flags:reflection": "absl_flags_reflection",
    "absl/flags:usage": "absl_flags_usage",
    "absl/functional:function_ref": "absl_function_ref",
    "absl/status:status": "absl_status",
    "absl/status:statusor": "absl_statusor",
    "absl/strings:str_format": "absl_str_format",
    "absl/strings:strings": "absl_strings",
    "absl/time:time": "absl_time",
}

def _system_library(name, debian_package, targets):
    if not native.existing_rule(name):
        pkg_config_repository(name = name, debian_package = debian_package, targets = targets)

# buildifier: disable=unnamed-macro
def ukthreads_deps():
    """Declares the libraries' dependencies. One that the workspace already has is kept."""
    offline_repositories()
    _system_library("com_google_absl", "libabsl-dev", _ABSEIL)
    _system_library("liburing", "liburing-dev", {":liburing": "liburing"})

# buildifier: disable=unnamed-macro
def ukthreads_dev_deps():
    """Declares what only this project's own tests and benchmarks need."""
    _system_library("com_google_googletest", "libgtest-dev and libgmock-dev", {
        ":gtest": "gmock",
        ":gtest_main": "gtest_main gmock",
    })
    _system_library("com_github_google_benchmark", "libbenchmark-dev", {":benchmark": "benchmark"})
    _system_library("hiredis", "libhiredis-dev", {":hiredis": "hiredis"})
    _system_library("libcurl", "libcurl4-openssl-dev", {":libcurl": "libcurl"})
    _system_library("libpq", "libpq-dev", {":libpq": "libpq"})
    _system_library("openssl", "libssl-dev", {":openssl": "openssl"})
    unpacked_repository(name = "unpacked")
