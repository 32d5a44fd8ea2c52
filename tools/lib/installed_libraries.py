"""Builds the public Bazel libraries and regroups their parts into one library per component."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from lib.checkout import component_versions, folder_of, project_version, query, run

RUNTIME = "ukthreads"
# These replace libc's functions, so a program must get them only by asking. Each includes the last.
OPT_IN = {"//syscalls:interpose": "interpose", "//syscalls:interpose_locks": "interpose_locks"}


@dataclass
class Library:
    """Its collections are dictionaries so that they keep Bazel's order without repeats."""

    name: str
    version: str
    headers: dict[str, Path] = field(default_factory=dict)  # By the name that includes them.
    objects: dict[Path, None] = field(default_factory=dict)
    requires: dict[str, None] = field(default_factory=dict)
    defines: dict[str, None] = field(default_factory=dict)
    link_flags: dict[str, None] = field(default_factory=dict)
    whole_archive: bool = False

    @property
    def file_name(self) -> str:
        return "libukthreads.a" if self.name == RUNTIME else f"libuk_{self.name}.a"


def _build_manifests() -> dict[str, Any]:
    scope = " + ".join(["//:all", *(f"//{name}/..." for name in component_versions())])
    public = f'attr(visibility, ":public|:above_", kind(cc_library, {scope}))'
    labels = query(f"attr(testonly, 0, {public})")
    aspect = "--aspects=//tools/bazel:install.bzl%manifest"
    run("bazel", "build", aspect, "--output_groups=install", *labels)
    bazel_bin = Path(run("bazel", "info", "bazel-bin").strip())
    return {
        label: json.loads(Path(f"{bazel_bin}/{label.replace(':', '/')}.install.json").read_text())
        for label in labels
    }


def _owners(manifest: Any) -> list[str]:
    parts = manifest["inputs"] + manifest["headers"]
    return [part["owner"] for part in parts if part["owner"].startswith("//")]


def _add_link_flags(library: Library, owner: str, flags: list[str]) -> None:
    for flag in flags:
        # Abseil's modules bracket a library with linker state, which removing repeats would break.
        if owner.startswith("@") and flag.startswith("-Wl,"):
            continue
        # A static library must follow all of its users, so the last mention is the one to keep.
        library.link_flags.pop(flag, None)
        library.link_flags[flag] = None


def build_libraries() -> list[Library]:
    manifests = _build_manifests()
    execution_root = Path(run("bazel", "info", "execution_root").strip())
    versions = {**component_versions(), RUNTIME: project_version()}
    # A part belongs to the first library that needs it.
    homes: dict[str, str | None] = {}
    for label in [*(label for label in manifests if label not in OPT_IN), *OPT_IN]:
        for owner in [label, *_owners(manifests[label])]:
            homes.setdefault(owner, OPT_IN.get(label))
    libraries: dict[str, Library] = {}

    def library_of(label: str) -> Library:
        component = folder_of(label) or RUNTIME
        name = homes[label] or component
        return libraries.setdefault(name, Library(name, versions[component]))

    for label, manifest in manifests.items():
        library = library_of(label)
        library.defines.update(dict.fromkeys(manifest["defines"]))
        for other in map(library_of, _owners(manifest)):
            if other is not library:
                library.requires[other.name] = None
        for header in manifest["headers"]:
            library_of(header["owner"]).headers[header["name"]] = execution_root / header["path"]
        for part in manifest["inputs"]:
            _add_link_flags(library, part["owner"], part["flags"])
            if part["objects"]:
                home = library_of(part["owner"])
                home.objects.update({execution_root / path: None for path in part["objects"]})
                home.whole_archive |= part["alwayslink"]
    return list(libraries.values())
