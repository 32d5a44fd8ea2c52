"""Runs tools/setup with its own small lists, against stand-ins for Debian's commands."""

import os
import shutil
import subprocess
import tempfile
import unittest
from pathlib import Path

PACKAGES = """
declare -A INSTALL=([build]="compiler libx-dev:x" [unit]="framework" [test]="client")
declare -A UNPACK=([test]="server")
declare -A CONTENTS=([server]="server-bin libserver")
declare -A INCLUDES=([test]="unit")
"""

STAND_INS = {
    "apt-get": """
        echo "$*" >>"$STATE/calls"
        [[ ! -e $STATE/offline ]] || exit 100
        case "$*" in
          *install*) printf 'installed:%s ' "$@" >>"$STATE/installed" ;;
          *download*) touch server.deb ;;
        esac""",
    "dpkg-query": 'cat "$STATE/installed"',
    "dpkg-deb": """
        mkdir -p "$3/usr/sbin"
        printf '#!/bin/sh\\necho "$1 $LD_LIBRARY_PATH"' >"$3/usr/sbin/server"
        chmod +x "$3/usr/sbin/server" """,
    "sudo": 'exec "$@"',
}


class SetupTest(unittest.TestCase):
    def setUp(self):
        self.state = Path(self.enterContext(tempfile.TemporaryDirectory()))
        shutil.copy(Path(__file__).parents[1] / "setup", self.state)
        (self.state / "lib").mkdir()
        (self.state / "lib/packages.sh").write_text(PACKAGES)
        (self.state / "os-release").write_text('ID=debian\nVERSION_ID="12"\n')
        (self.state / "calls").touch()
        for name, body in STAND_INS.items():
            self.add_command(name, body)
        self.cache = self.state / "a cache"

    def add_command(self, name, body):
        (self.state / name).write_text("#!/bin/bash\n" + body)
        (self.state / name).chmod(0o755)

    def start(self, *groups):
        environment = {
            "PATH": f"{self.state}:{os.environ['PATH']}",
            "STATE": self.state,
            "UK_CACHE": self.cache,
            "UK_OS_RELEASE": self.state / "os-release",
        }
        return subprocess.Popen(
            [self.state / "setup", *groups], env=environment, stderr=subprocess.PIPE, text=True
        )

    def setup(self, *groups, status=0):
        process = self.start(*groups)
        messages = process.communicate()[1]
        self.assertEqual(process.returncode, status, messages)
        return messages

    def calls(self, verb):
        return [call for call in (self.state / "calls").read_text().splitlines() if verb in call]

    def test_installs_only_what_the_group_lacks(self):
        self.add_command("compiler", "")
        self.assertIn("libx-dev", self.setup("build"))
        [call] = self.calls("install")
        self.assertTrue(call.endswith("--no-install-recommends libx-dev"), call)

    def test_does_nothing_the_second_time(self):
        self.setup("test")
        calls = self.calls("")
        self.assertEqual(self.setup("test"), "")
        self.assertEqual(self.calls(""), calls)

    def test_a_server_is_unpacked_and_never_installed(self):
        self.setup("test")
        self.assertNotIn("server", "".join(self.calls("install")))
        output = subprocess.check_output([self.cache / "bin/server", "hello"], text=True)
        self.assertTrue(output.startswith(f"hello {self.cache}/server/usr/lib"), output)

    def test_concurrent_runs_do_the_work_once(self):
        for process in [self.start("test") for _ in range(4)]:
            process.communicate()
            self.assertEqual(process.returncode, 0)
        self.assertEqual(len(self.calls("install")), 1)
        self.assertEqual(len(self.calls("download")), 1)

    def test_a_failed_download_is_reported_and_tried_again_next_time(self):
        self.setup("test")
        shutil.rmtree(self.cache)
        (self.state / "offline").touch()
        self.assertIn("could not download server-bin", self.setup("test", status=1))
        (self.state / "offline").unlink()
        self.setup("test")
        self.assertTrue((self.cache / "bin/server").exists())

    def test_another_distribution_gets_names_and_no_changes(self):
        (self.state / "os-release").write_text("ID=fedora\nVERSION_ID=40\n")
        self.assertRegex(self.setup("test", status=1), "fedora 40.*compiler libx-dev.*server")
        self.assertEqual(self.calls(""), [])

    def test_an_unknown_group_is_refused(self):
        self.assertIn("no group 'tset'", self.setup("tset", status=1))


if __name__ == "__main__":
    unittest.main()
