#!/usr/bin/env python3
"""Finds sources that reach into a component that is not their own: layering.py FILE...

Bazel hides most internal headers. It cannot hide those that a public header includes, so this
covers the rest, and the locks that the runtime must not use. tools/lint runs it at the top of the
checkout.
"""

import re
import sys
from collections.abc import Iterator
from pathlib import Path

# Bottom first, as in tools/bazel/layers.bzl. The two umbrella headers are in the folder "".
LAYERS = [["arch"], ["context", "stackpool", "sync"], ["sched"], ["reactor"], ["syscalls"], [""]]
LAYER_OF = {name: index for index, layer in enumerate(LAYERS) for name in layer}
INTERFACES = ("internal/interface.h", "internal/c_interface.h")
# They show what a user can do.
PUBLIC_API_ONLY = ("httpd/", "docs/", "tests/consumers/")

INCLUDE = re.compile(r'\s*#\s*include\s*["<](?:uk/)?([^">]+)[">]')

# //syscalls:interpose_locks makes these suspend, and the runtime locks where it cannot switch.
STANDARD_LOCK = re.compile(r"\bstd::(\w*mutex|condition_variable\w*|call_once)\b")
NOT_THE_RUNTIME = re.compile(r"/testing/|_(test|benchmark|probe)\.cc$")


def fault_in_include(own: str, included: str) -> str | None:
    component, _, header = included.partition("/")
    if ".." in included.split("/"):
        return "name it from the top, as uk/COMPONENT/FILE.h"
    if component == own or component not in (*LAYER_OF, "httpd"):
        return None
    if not header.startswith("internal/"):
        return None
    if own not in LAYER_OF or LAYER_OF[own] <= LAYER_OF.get(component, len(LAYERS)):
        return f"only the components above {component} may use its interface, and none the rest"
    if header not in INTERFACES:
        return f"include uk/{component}/internal/interface.h instead"
    return None


def breaches(path: str, text: str) -> Iterator[str]:
    own = path.partition("/")[0] if "/" in path else ""
    for number, line in enumerate(text.splitlines(), 1):
        if (found := INCLUDE.match(line)) and (fault := fault_in_include(own, found[1])):
            yield f"{path}:{number}: {found[1]} is private: {fault}"
        elif path.startswith(PUBLIC_API_ONLY) and re.search(r"\buk::internal\b", line):
            yield f"{path}:{number}: uk::internal is private: this file may use only the public API"
        elif own in LAYER_OF and not NOT_THE_RUNTIME.search(path):
            if lock := STANDARD_LOCK.search(line.partition("//")[0]):
                yield f"{path}:{number}: {lock[0]} may be interposed: use arch's KernelMutex"


def main() -> int:
    found = [line for path in sys.argv[1:] for line in breaches(path, Path(path).read_text())]
    for line in found:
        print(line)
    return 1 if found else 0


if __name__ == "__main__":
    sys.exit(main())
