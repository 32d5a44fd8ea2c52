"""A breach of the layering, planted in a copy of the checkout, is refused."""

import shutil
import subprocess
import tempfile
import unittest
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
BUILD = """
load("//tools:defs.bzl", "uk_library")
uk_library(name = "planted", srcs = ["planted.cc"], deps = {deps})
"""


class BreachTest(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        scratch = Path(cls.enterClassContext(tempfile.TemporaryDirectory()))
        ignored = shutil.ignore_patterns(".git", "bazel-*", "dist", "docs", "tests")
        cls.copy = shutil.copytree(ROOT, scratch / "copy", ignore=ignored)
        cls.bazel = ["bazel", "--nohome_rc", f"--output_base={scratch}/output"]
        cls.addClassCleanup(cls.run_in_copy, *cls.bazel, "clean", "--expunge")

    @classmethod
    def run_in_copy(cls, *command):
        """What a command said if it failed, and otherwise nothing."""
        result = subprocess.run(command, cwd=cls.copy, capture_output=True, text=True)
        return result.stdout + result.stderr if result.returncode != 0 else ""

    def plant(self, component, header, *deps):
        """Returns what Bazel and the linter each say against such a source."""
        package = self.copy / component / "planted"
        package.mkdir(exist_ok=True)
        (package / "BUILD").write_text(BUILD.format(deps=list(deps)))
        (package / "planted.cc").write_text(f'#include "uk/{header}"\n')
        compile = ["build", "--output_groups=compilation_outputs", f"//{component}/planted"]
        lint = ["tools/lib/layering.py", f"{component}/planted/planted.cc"]
        return self.run_in_copy(*self.bazel, *compile), self.run_in_copy(*lint)

    def test_the_interface_of_a_component_below_is_accepted(self):
        said = self.plant("reactor", "sched/internal/interface.h", "//sched:interface")
        self.assertEqual(said, ("", ""))

    def test_a_hidden_header_does_not_compile(self):
        header = "sched/internal/cpu_vp/cpu_vp.h"
        self.assertTrue((self.copy / header).is_file())
        bazel, linter = self.plant("reactor", header, "//sched", "//sched:interface")
        self.assertIn(f"uk/{header}: No such file", bazel)
        self.assertIn(f"{header} is private", linter)

    def test_a_part_of_another_component_is_not_visible(self):
        bazel, _ = self.plant("reactor", "sched/scheduler.h", "//sched:core")
        self.assertIn("'//sched:core' is not visible", bazel)

    def test_an_interface_is_not_visible_from_below_or_to_httpd(self):
        for component in ["sync", "httpd"]:
            bazel, linter = self.plant(component, "sched/internal/interface.h", "//sched:interface")
            self.assertIn("'//sched:interface' is not visible", bazel)
            self.assertIn("only the components above sched", linter)

    def test_a_header_that_a_public_one_includes_is_left_to_the_linter(self):
        _, linter = self.plant("sched", "sync/internal/parker.h", "//sync")
        self.assertIn("include uk/sync/internal/interface.h instead", linter)
