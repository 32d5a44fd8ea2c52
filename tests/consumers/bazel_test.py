"""Bazel workspaces that depend on the project, with none of its options or test dependencies."""

import re
import shutil
import socket
import tarfile
from pathlib import Path

from harness import ROOT, TIMEOUT_SECONDS, ConsumerTest, run


class BazelConsumerTest(ConsumerTest):
    def package(self, name):
        return Path(run(ROOT / "tools/package", "--output", self.scratch, name).strip())

    def folders_in(self, archive):
        with tarfile.open(archive) as files:
            paths = [Path(name).parts for name in files.getnames()]
        return {parts[1] for parts in paths if len(parts) > 2}

    def open_workspace(self, name, archive, modules):
        """Copies an example. pkg-config will find only the modules that match the patterns."""
        self.workspace = self.copy_example(name)
        text = (self.workspace / "WORKSPACE").read_text().replace("/path/to", str(self.scratch))
        text = re.sub(r"ukthreads-\w+-\d+\.\d+\.\d+", archive.name.removesuffix(".tar.gz"), text)
        (self.workspace / "WORKSPACE").write_text(text)

        self.modules = self.scratch / "pkgconfig"
        self.modules.mkdir()
        for pattern in modules:
            folder = run("pkg-config", "--variable=pcfiledir", pattern.replace("*", "base")).strip()
            for module in Path(folder).glob(pattern + ".pc"):
                shutil.copy(module, self.modules)
        self.addCleanup(self.bazel, "clean", "--expunge")

    def bazel(self, *arguments):
        startup = ["bazel", "--nohome_rc", f"--output_base={self.scratch}/output"]
        return run(
            *startup,
            *arguments,
            cwd=self.workspace,
            PKG_CONFIG_LIBDIR=str(self.modules),
            PKG_CONFIG_PATH="",
        )

    def bazel_test(self, target):
        # Debian's system rc file turns on sandbox debugging, which would bury a failure's log.
        self.bazel("test", "--nosandbox_debug", "--test_output=errors", target)

    def test_context_works_from_its_archive_with_no_other_library(self):
        archive = self.package("context")
        self.assertEqual(self.folders_in(archive), {"arch", "context", "tools"})
        self.open_workspace("context_only", archive, modules=[])
        self.bazel_test("//:generator_test")

        # Like the rules_cc of Bazel 7 and earlier, this one has no cc/common.
        rules = shutil.copytree(self.scratch / "output/external/rules_cc", self.scratch / "rules")
        shutil.rmtree(rules / "cc/common")
        self.bazel("build", "--nobuild", f"--override_repository=rules_cc={rules}", "//...")

    def test_sync_works_from_its_archive_with_pthreads_and_the_consumers_abseil(self):
        archive = self.package("sync")
        self.assertEqual(self.folders_in(archive), {"arch", "sync", "tools"})
        self.open_workspace("sync_only", archive, modules=[])

        # A stand-in for a copy of Abseil: the system's libraries, marked by a macro.
        abseil = self.workspace / "abseil"
        run("bazel", "query", "@com_google_absl//...", cwd=ROOT)
        output_base = run("bazel", "info", "output_base", cwd=ROOT).strip()
        shutil.copytree(f"{output_base}/external/com_google_absl", abseil)
        for build in abseil.rglob("BUILD"):
            marked = build.read_text().replace("linkopts", 'defines = ["OWN_ABSEIL"], linkopts')
            build.write_text(marked)
        self.bazel_test("//:queue_test")

    def test_a_server_runs_on_the_project_taken_by_git_url(self):
        # A repository made from the whole archive, so that uncommitted changes are tested too.
        archive = self.package("ukthreads")
        repository = self.scratch / "ukthreads"
        repository.mkdir()
        run("tar", "xf", archive, "--strip-components=1", cwd=repository)
        git = ["git", "-c", "user.name=test", "-c", "user.email=", "-c", "commit.gpgSign=false"]
        for step in [["init", "-b", "main"], ["add", "."], ["commit", "-m", "Import"]]:
            run(*git, *step, cwd=repository)

        self.open_workspace("server", archive, modules=["absl_*", "liburing"])
        self.bazel_test("//...")
        port = self.start_server(self.workspace / "bazel-bin/echo_server", "127.0.0.1:0")
        with socket.create_connection(("127.0.0.1", port), TIMEOUT_SECONDS) as client:
            client.sendall(b"hello")
            client.shutdown(socket.SHUT_WR)
            self.assertEqual(client.makefile("rb").read(), b"hello")

    def test_each_archive_holds_all_that_its_component_needs(self):
        archives = run(ROOT / "tools/package", "--output", self.scratch).split()
        self.assertEqual(len(archives), len(list(ROOT.glob("*/version.h"))) + 1)
        self.open_workspace("server", Path(archives[-1]), modules=["absl_*", "liburing"])
        for archive in archives[:-1]:
            run("tar", "xf", archive, cwd=self.scratch)
            folder = archive.removesuffix(".tar.gz")
            target = "@ukthreads//" + Path(folder).name.split("-")[1]
            options = [f"--override_repository=ukthreads={folder}", "--noimplicit_deps"]
            sources = self.bazel("cquery", *options, f'kind("source file", deps({target}))')
            paths = re.findall(r"^@ukthreads//(\S*):(\S+)", sources, re.MULTILINE)
            self.assertTrue(paths)
            self.assertEqual([path for path in paths if not Path(folder, *path).is_file()], [])

    def test_an_archive_is_the_same_every_time(self):
        self.assertEqual(self.package("arch").read_bytes(), self.package("arch").read_bytes())
