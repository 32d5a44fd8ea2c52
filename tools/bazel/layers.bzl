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
    """Declares `above_NAME` for each component: everyone but the other components up to its layer."""

    # Until Bazel 6, "//..." meant every repository, and "public" did not exist.
    packages = ["public" if hasattr(native, "package_relative_label") else "//..."]
    below = []
    for layer in _LAYERS:
        below += layer
        for name in layer:
            native.package_group(
                name = "above_" + name,
                packages = packages + ["-//%s/..." % other for other in below if other != name],
            )
