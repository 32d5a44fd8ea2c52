"""An aspect that tells tools/install what a library is made of, and builds those files."""

load("@rules_cc//cc/common:cc_info.bzl", "CcInfo")

def _label(label):
    repository = "@" + label.workspace_name if label.workspace_name else ""
    return "{}//{}:{}".format(repository, label.package, label.name)

def _manifest(target, ctx):
    compilation = target[CcInfo].compilation_context
    marker = "/_virtual_includes/"
    files = [header for header in compilation.headers.to_list() if marker in header.path]
    headers = [
        {
            "name": header.path.split(marker)[1].split("/", 1)[1],
            "owner": _label(header.owner),
            "path": header.path,
        }
        for header in files
        if not header.owner.workspace_name
    ]

    inputs = []
    for linker_input in target[CcInfo].linking_context.linker_inputs.to_list():
        libraries = linker_input.libraries
        objects = [file for library in libraries for file in library.pic_objects or library.objects]
        files += objects
        inputs.append({
            "alwayslink": any([library.alwayslink for library in libraries]),
            "flags": linker_input.user_link_flags,
            "objects": [file.path for file in objects],
            "owner": _label(linker_input.owner),
        })

    manifest = ctx.actions.declare_file(target.label.name + ".install.json")
    ctx.actions.write(manifest, json.encode({
        "defines": compilation.defines.to_list(),
        "headers": headers,
        "inputs": inputs,
    }))
    return [OutputGroupInfo(install = depset([manifest] + files))]

manifest = aspect(implementation = _manifest)
