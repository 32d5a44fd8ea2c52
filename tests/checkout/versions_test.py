"""A component next to a sibling of the wrong version does not compile, and says why."""

import re
import subprocess
import tempfile
import unittest
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
HEADERS = {path.parent.name: path.read_text() for path in ROOT.glob("*/version.h")}
REQUIREMENTS = [
    (component, sibling.lower(), int(major), int(minor))
    for component, text in HEADERS.items()
    for sibling, major, minor in re.findall(r"^UK_REQUIRE_VERSION\((\w+), (\d+), (\d+)", text, re.M)
]


def errors(component, sibling, major, minor, language):
    """Compiles a component's version.h beside a sibling of the given version."""
    changed = re.sub(r"(VERSION_MAJOR) \d+", rf"\1 {major}", HEADERS[sibling])
    changed = re.sub(r"(VERSION_MINOR) \d+", rf"\1 {minor}", changed)
    with tempfile.TemporaryDirectory() as folder:
        for name, text in {**HEADERS, sibling: changed}.items():
            Path(folder, "uk", name).mkdir(parents=True)
            Path(folder, "uk", name, "version.h").write_text(text)
        command = ["gcc", "-fsyntax-only", "-I.", "-x", language, f"uk/{component}/version.h"]
        result = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    return result.stderr if result.returncode != 0 else ""


class VersionsTest(unittest.TestCase):
    def for_each_requirement(self, check):
        self.assertTrue(REQUIREMENTS)
        for requirement in REQUIREMENTS:
            for language in ["c", "c++"]:
                with self.subTest(requirement=requirement, language=language):
                    check(*requirement, language)

    def test_a_later_minor_version_is_accepted(self):
        def check(component, sibling, major, minor, language):
            self.assertEqual(errors(component, sibling, major, minor + 100, language), "")

        self.for_each_requirement(check)

    def test_another_major_or_an_earlier_minor_version_is_refused_by_name(self):
        def check(component, sibling, major, minor, language):
            for found in [(major + 1, minor), (major - 1, minor), (major, minor - 1)]:
                self.assertIn(
                    f"uk/{component}/version.h needs {sibling.upper()} {major}.{minor} or a later"
                    f" {major}.x, but found {found[0]}.{found[1]}",
                    errors(component, sibling, *found, language),
                )

        self.for_each_requirement(check)

    def test_a_public_header_of_each_component_includes_its_version(self):
        for component in HEADERS:
            text = "".join(path.read_text() for path in ROOT.glob(f"{component}/*.h"))
            with self.subTest(component):
                self.assertTrue(f'#include "uk/{component}/version.h"' in text)
