config_setting(
    name = "strict",
    define_values = {"ukthreads_strict": "1"},
    visibility = ["//visibility:public"],
)
