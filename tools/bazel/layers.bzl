"""The order of the components, as Bazel visibility."""

# Bottom first. None may depend on one in a later group, or on another in its own.
_LAYERS = [
    ["arch"],
    ["context", "stackpool", "sync"],
    ["sched"],
    ["reactor"],
    ["syscalls"],
]

# buildifier: disable=unnamed-macro
def layer_groups():
    """Declares two package groups for each component.

    `above_NAME` may use its public API: everyone but the other components up to its layer.
    `built_on_NAME` may use its `:interface`: the components of later layers, and the C API.
    """

    # Until Bazel 6, "//..." meant every repository, and "public" did not exist.
    packages = ["public" if hasattr(native, "package_relative_label") else "//..."]
    components = [name for layer in _LAYERS for name in layer]
    below = []
    for layer in _LAYERS:
        below += layer
        for name in layer:
            native.package_group(
                name = "above_" + name,
                packages = packages + ["-//%s/..." % other for other in below if other != name],
            )
            native.package_group(
                name = "built_on_" + name,
                packages = ["//"] + ["//%s/..." % other for other in components if other not in below],
            )
