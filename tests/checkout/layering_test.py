"""Dependencies point one way, and each component declares the siblings that it uses."""

import re
import subprocess
import unittest
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
ABSEIL, LIBURING, RUNTIME = "@com_google_absl", "@liburing", "the root package"

# What each part may depend on, besides whatever those may depend on.
LAYERS = {
    "arch": set(),
    "context": {"arch"},
    "stackpool": {"arch", ABSEIL},
    "sync": {"arch", ABSEIL},
    "sched": {"context", "stackpool", "sync"},
    "reactor": {"sched", LIBURING},
    "syscalls": {"reactor"},
    RUNTIME: {"syscalls"},
    "httpd": {RUNTIME},
}
COMPONENTS = sorted(LAYERS.keys() - {RUNTIME})


def part_of(label):
    repository, path = label.replace("tools/bazel/views:", "").split("//")
    return repository or re.split("[/:]", path)[0] or RUNTIME


def reachable(start, neighbours):
    return {start}.union(*(reachable(other, neighbours) for other in neighbours.get(start, ())))


def query(*arguments):
    command = ["bazel", "query", "--noimplicit_deps", *arguments]
    return subprocess.check_output(command, cwd=ROOT, text=True, stderr=subprocess.PIPE)


def dependency_graph():
    """Each library and program that is not for tests, with its direct dependencies."""
    scope = " + ".join(["//:all", *(f"//{name}/..." for name in COMPONENTS)])
    targets = f'kind("cc_.*|alias", deps(attr(testonly, 0, {scope})))'
    output = query("--output=graph", "--nograph:factored", targets)
    graph = {}
    for user, used in re.findall(r'"(.+)" -> "(.+)"', output):
        graph.setdefault(user, set()).add(used)
    return graph


class LayeringTest(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        cls.graph = dependency_graph()
        cls.edges = [(user, used) for user in cls.graph for used in cls.graph[user]]

    def test_every_component_has_a_layer(self):
        self.assertEqual(sorted(path.parent.name for path in ROOT.glob("*/version.h")), COMPONENTS)

    def test_a_component_depends_only_on_those_below_it(self):
        self.assertIn(("//context:context", "//arch:arch"), self.edges)
        forbidden = [
            f"{user} depends on {used}"
            for user, used in self.edges
            if part_of(user) in LAYERS and part_of(used) not in reachable(part_of(user), LAYERS)
        ]
        self.assertEqual(forbidden, [])

    def test_a_components_tests_need_no_component_above_it(self):
        for name in COMPONENTS:
            needed = set(map(part_of, query(f"kind(cc_.*, deps(//{name}/...))").split()))
            with self.subTest(name):
                self.assertIn(name, needed)
                self.assertEqual(needed & {*COMPONENTS, "tests"} - reachable(name, LAYERS), set())

    def test_bazel_shows_a_component_only_those_below_it(self):
        libraries = [name for name in COMPONENTS if name != "httpd"]
        scope = " + ".join(f"//{name}/..." for name in libraries)
        for name in libraries:
            visible = query(f"visible(//{name}, attr(testonly, 0, kind(cc_library, {scope})))")
            with self.subTest(name):
                self.assertEqual(
                    set(map(part_of, visible.split())), reachable(name, LAYERS) & set(libraries)
                )

    def test_the_cpu_vp_locks_need_only_arch(self):
        needed = reachable("//sync:cpu_vp_locks", self.graph)
        self.assertEqual({part_of(label) for label in needed}, {"sync", "arch"})

    def test_another_component_sees_only_the_public_libraries_and_the_interface(self):
        scope = " + ".join(f"//{name}/..." for name in COMPONENTS)
        libraries = f'attr(testonly, 0, kind(cc_library, {scope}))'
        public = {f"//{name}:{name}" for name in COMPONENTS if name != "httpd"}
        public |= {"//sync:cpu_vp_locks", "//syscalls:interpose", "//syscalls:interpose_locks"}
        interfaces = {f"//{name}:interface" for name in ["arch", "sync", "sched", "reactor"]}
        for user, expected in {"syscalls": public | interfaces, "httpd": public}.items():
            visible = query(f"visible(//{user}, {libraries}) - //{user}/... - //httpd/...").split()
            with self.subTest(user):
                self.assertEqual(set(visible), {name for name in expected if part_of(name) != user})

    def test_a_component_states_a_version_for_each_sibling_that_it_depends_on(self):
        for component in COMPONENTS:
            header = (ROOT / component / "version.h").read_text()
            stated = set(re.findall(r"^UK_REQUIRE_VERSION\((\w+),", header, re.MULTILINE))
            direct = {part_of(used) for user, used in self.edges if part_of(user) == component}
            siblings = {name.upper() for name in direct if name in COMPONENTS and name != component}
            with self.subTest(component):
                self.assertEqual(siblings - stated, set(), f"missing from {component}/version.h")

    def test_the_module_declares_every_repository_that_a_target_uses(self):
        module = (ROOT / "MODULE.bazel").read_text()
        declared = {
            "@" + re.findall(r'name = "(\w[\w-]*)"', call)[-1]: "dev_dependency = True" in call
            for call in re.findall(r"^(?:bazel_dep|\w+_repository)\(.*?\)$", module, re.M | re.S)
        }
        used = {part_of(label) for label in query('filter("^@", deps(//..., 1))').split()}
        self.assertEqual(used - {"@bazel_tools"} | {"@rules_cc"}, set(declared))
        for _, label in self.edges:
            self.assertFalse(declared.get(part_of(label)), f"{label} is only a dev_dependency")
