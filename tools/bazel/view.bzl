"""A rule that links a component's parts but shows only some of their headers."""

load("@rules_cc//cc/common:cc_common.bzl", "cc_common")
load("@rules_cc//cc/common:cc_info.bzl", "CcInfo")

def _internal_name(header, package):
    """`internal/...` for an internal header of `package`, as a source or under its include prefix."""
    if header.owner.package != package:
        return None
    _, found, rest = header.short_path.rpartition(package + "/internal/")
    return "internal/" + rest if found else None

def _view(ctx):
    whole = cc_common.merge_cc_infos(cc_infos = [part[CcInfo] for part in ctx.attr.deps])
    context = whole.compilation_context
    names = {header: _internal_name(header, ctx.label.package) for header in context.headers.to_list()}
    for name in ctx.attr.shown:
        if name not in names.values():
            fail("%s is not a header of any of the parts" % name)
    return [CcInfo(
        compilation_context = cc_common.create_compilation_context(
            defines = context.defines,
            headers = depset([file for file, name in names.items() if not name or name in ctx.attr.shown]),
            includes = context.includes,
            quote_includes = context.quote_includes,
            system_includes = context.system_includes,
        ),
        linking_context = whole.linking_context,
    )]

# A cc_library passes on every header of its dependencies, whatever their visibility. With this rule
# in between, a source that includes a hidden header does not compile.
cc_view = rule(
    implementation = _view,
    attrs = {
        "deps": attr.label_list(providers = [CcInfo], doc = "The parts."),
        "shown": attr.string_list(doc = "Those of this package's internal headers that stay."),
    },
)
