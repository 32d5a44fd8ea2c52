"""Checking sources in batches finds what checking each alone would."""

import json
import shutil
import subprocess
import tempfile
import unittest
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
FAULTS = {
    "bugprone-integer-division": "double Half(int a) { return a / 2 * 1.5; }\n",
    "google-build-using-namespace": "namespace n {}\nusing namespace n;\n",
    "misc-redundant-expression": "bool Same(int a) { return a == a; }\n",
    "readability-duplicate-include": "#include <stddef.h>\n#include <stddef.h>\n",
    "readability-misleading-indentation": "void F(int a) {\n  if (a)\n    ++a;\n    ++a;\n}\n",
}


class TidyTest(unittest.TestCase):
    def tidy(self, sources):
        folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        shutil.copy(ROOT / ".clang-tidy", folder)
        commands = []
        for name, text in sources.items():
            (folder / name).write_text(text)
            arguments = ["clang++", "-std=c++20", "-c", name]
            commands.append({"directory": str(folder), "file": name, "arguments": arguments})
        (folder / "compile_commands.json").write_text(json.dumps(commands))
        command = [ROOT / "tools/lib/tidy.py", *sources]
        return subprocess.run(command, cwd=folder, capture_output=True, text=True)

    def test_each_fault_is_reported_in_its_own_file(self):
        result = self.tidy({f"{check}.cc": text for check, text in FAULTS.items()})
        self.assertEqual(result.returncode, 1)
        for check in FAULTS:
            self.assertRegex(result.stdout, rf"{check}\.cc:\d+:\d+: error: .*\[{check}")

    def test_sources_that_clash_only_when_put_together_pass(self):
        clash = "namespace { int Get() { return 1; } }\n"
        result = self.tidy({"a.cc": clash, "b.cc": clash})
        self.assertEqual((result.returncode, result.stdout + result.stderr), (0, ""))

    def test_a_source_that_does_not_compile_fails(self):
        result = self.tidy({"a.cc": "int a = missing;\n", "b.cc": "int b = 1;\n"})
        self.assertEqual(result.returncode, 1)
        self.assertIn("missing", result.stdout)
