workspace(name = "ukthreads")

load("//tools:deps.bzl", "ukthreads_deps", "ukthreads_dev_deps")

ukthreads_deps()

ukthreads_dev_deps()

register_toolchains("//tools/bazel/python:toolchain")
