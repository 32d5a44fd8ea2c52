"""Each component's archive passes its own tests, unpacked outside the checkout."""

import os
import re
import shutil

from harness import ROOT, ConsumerTest, run

# How many GoogleTest cases each must hold, so that a green component goes on meaning something.
LEAST_TESTS = {"sync": 45, "sched": 90, "reactor": 15, "syscalls": 60}


class ArchiveTest(ConsumerTest):
    def bazel(self, *arguments):
        startup = ["bazel", "--nohome_rc", f"--output_base={self.scratch}/output"]
        return run(*startup, *arguments, cwd=self.scratch / "archive")

    def unpack(self, archive):
        """Each in the place of the one before, so that what they share is compiled once."""
        folder = self.scratch / "archive"
        folder.mkdir(exist_ok=True)
        for path in folder.iterdir():
            shutil.rmtree(path) if path.is_dir() and not path.is_symlink() else path.unlink()
        run("tar", "xmf", archive, "--strip-components=1", cwd=folder)

    def test_each_archive_passes_its_own_tests(self):
        components = sorted(path.parent.name for path in ROOT.glob("*/version.h"))
        archives = run(ROOT / "tools/package", "--output", self.scratch, *components).split()
        self.assertEqual(len(archives), len(components))
        self.addCleanup(self.bazel, "clean", "--expunge")
        # .ci/run names what the checkout has compiled. The tests still run here.
        options = ["--config=ci", "--nocache_test_results"]
        options.append("--disk_cache=" + os.environ.get("UK_DISK_CACHE", ""))
        for component, archive in zip(components, archives):
            with self.subTest(component):
                self.unpack(archive)
                self.bazel("build", "--nobuild", "//...")
                self.bazel("test", *options, f"//{component}/...")
                reports = (self.scratch / "archive/bazel-testlogs" / component).rglob("test.xml")
                count = len({name for report in reports for name in cases_in(report)})
                self.assertGreaterEqual(count, LEAST_TESTS.get(component, 1))


def cases_in(report):
    """The cases that passed. One that runs with several parameters counts once."""
    pattern = r'<testcase name="(\w+)[^>]* result="completed"[^>]* classname="([^"]*)"'
    return re.findall(pattern, report.read_text(errors="replace"))
