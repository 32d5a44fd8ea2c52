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
    whole = ctx.attr.whole[CcInfo]
    context = whole.compilation_context
    package = ctx.attr.whole.label.package
    names = {header: _internal_name(header, package) for header in context.headers.to_list()}
    shown = [_internal_name(header, package) for header in ctx.files.shown]
    for name in shown:
        if name not in names.values():
            fail("%s is not a header of any of the parts" % name)
    return [CcInfo(
        compilation_context = cc_common.create_compilation_context(
            defines = context.defines,
            headers = depset([file for file, name in names.items() if not name or name in shown]),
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
        "shown": attr.label(doc = "Those of its package's internal headers that stay."),
        "whole": attr.label(providers = [CcInfo], doc = "A library of all the parts."),
    },
)

# buildifier: disable=unnamed-macro
def views(facades):
    """Declares the view of each `PACKAGE:NAME`, as `PACKAGE/NAME`."""
    for facade in facades:
        cc_view(
            name = facade.replace(":", "/"),
            shown = "//%s_shown" % facade,
            tags = ["manual"],  # An archive lacks the higher components.
            visibility = ["//%s:__pkg__" % facade.partition(":")[0]],
            whole = "//%s_whole" % facade,
        )
