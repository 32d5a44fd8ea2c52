load(":layers.bzl", "layer_groups")

layer_groups()

config_setting(
    name = "strict",
    define_values = {"ukthreads_strict": "1"},
    visibility = ["//visibility:public"],
)

config_setting(
    name = "precompile",
    define_values = {"ukthreads_precompile": "1"},
    visibility = ["//visibility:public"],
)
