"""What the tests in this folder share. They use the project as a stranger would, from outside."""

import atexit
import functools
import os
import re
import shlex
import shutil
import subprocess
import tempfile
import threading
import unittest
from pathlib import Path

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
TIMEOUT_SECONDS = 900


def run(*command, cwd=None, **environment):
    """Returns a command's output. If it fails, so does the test, showing all that it wrote."""
    result = subprocess.run(
        command,
        cwd=cwd,
        env={**os.environ, **environment},
        capture_output=True,
        text=True,
        timeout=TIMEOUT_SECONDS,
    )
    if result.returncode != 0:
        raise AssertionError(f"{command}: {result.returncode}\n{result.stdout}{result.stderr}")
    return result.stdout


@functools.cache
def shared_folder():
    """A temporary folder that lasts until the last test has ended."""
    folder = Path(tempfile.mkdtemp())
    atexit.register(shutil.rmtree, folder)
    return folder


@functools.cache
def installed_prefix():
    """A tree that tools/install wrote and that was then moved. All tests share it."""
    folder = shared_folder()
    run(ROOT / "tools/install", "staged", cwd=folder)
    return (folder / "staged").rename(folder / "moved")


def pkg_config(*arguments):
    path = str(installed_prefix() / "lib/pkgconfig")
    return shlex.split(run("pkg-config", *arguments, PKG_CONFIG_PATH=path))


class ConsumerTest(unittest.TestCase):
    def setUp(self):
        self.scratch = Path(self.enterContext(tempfile.TemporaryDirectory()))

    def copy_example(self, name):
        """Bazel workspaces share a cache, so that only the first one compiles the runtime."""
        copy = shutil.copytree(HERE / name, self.scratch / name)
        if (copy / "WORKSPACE").exists():
            cache = os.environ.get("UK_DISK_CACHE") or shared_folder() / "compiled"
            (copy / ".bazelrc").write_text(f"build --disk_cache={shlex.quote(str(cache))}\n")
        return copy

    def start_server(self, *command):
        """Starts a server for the rest of the test. Returns the loopback port that it prints."""
        server = self.enterContext(subprocess.Popen(command, stderr=subprocess.PIPE, text=True))
        self.addCleanup(server.kill)
        watchdog = threading.Timer(TIMEOUT_SECONDS, server.kill)
        watchdog.start()
        self.addCleanup(watchdog.cancel)
        said = ""
        for line in server.stderr:
            said += line
            if found := re.search(r"127\.0\.0\.1:(\d+)", line):
                return int(found[1])
        self.fail(f"{command} ended without listening:\n{said}")
