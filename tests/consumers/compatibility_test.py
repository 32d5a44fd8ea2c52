"""Programs that were written against a release still build and run. See released/README.md."""

import os
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from harness import HERE, ROOT, ConsumerTest, installed_prefix, pkg_config, run

RELEASED = HERE / "released"

# The pkg-config module of each folder's program.
MODULES = {
    "arch": "ukthreads-arch",
    "context": "ukthreads-context",
    "stackpool": "ukthreads-stackpool",
    "cpu_vp_locks": "ukthreads-sync",
    "sync": "ukthreads-sync",
    "sched": "ukthreads-sched",
    "reactor": "ukthreads-reactor",
    "syscalls": "ukthreads-syscalls",
    "interpose": "ukthreads-interpose",
    "ukthreads": "ukthreads",
    "uk_c": "ukthreads",
    "httpd": "ukthreads-httpd",
}
COMPILERS = {".c": ["gcc", "-std=c11", "-pedantic"], ".cc": ["g++", "-std=c++20"]}
# A later release may deprecate a name, but not take it away.
WARNINGS = ["-Wall", "-Werror", "-Wno-deprecated-declarations"]


def sources_of(program):
    return sorted(path for path in (RELEASED / program).iterdir() if path.suffix in COMPILERS)


class InstalledCompatibilityTest(ConsumerTest):
    @classmethod
    def setUpClass(cls):
        cls.prefix = installed_prefix()
        cls.objects = Path(cls.enterClassContext(tempfile.TemporaryDirectory()))
        with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
            jobs = [pool.submit(cls.compile, RELEASED / "main.cc", [])]
            for program, module in MODULES.items():
                flags = pkg_config("--cflags", module)
                jobs += [pool.submit(cls.compile, source, flags) for source in sources_of(program)]
        if errors := [str(job.exception()) for job in jobs if job.exception()]:
            raise AssertionError("\n".join(errors))

    @classmethod
    def compile(cls, source, flags):
        output = cls.objects / source.relative_to(RELEASED).with_suffix(".o")
        output.parent.mkdir(exist_ok=True)
        compiler = [*COMPILERS[source.suffix], *WARNINGS, "-iquote", RELEASED]
        run(*compiler, *flags, "-c", source, "-o", output)

    def link(self, program):
        objects = sorted((self.objects / program).iterdir())
        # The C program has its own main, and shows that a C compiler can do the linking.
        driver = ["gcc"] if program == "uk_c" else ["g++", self.objects / "main.o"]
        output = self.scratch / program
        run(*driver, *objects, *pkg_config("--libs", MODULES[program]), "-o", output)
        return output

    def assert_passes(self, program):
        with tempfile.TemporaryDirectory() as folder:
            self.assertEqual(run(program, cwd=folder), "ok\n")

    def test_each_program_runs_with_its_pkg_config_module(self):
        for program in MODULES:
            with self.subTest(program):
                self.assert_passes(self.link(program))

    def test_each_program_runs_with_its_cmake_target(self):
        options = [f"-DCMAKE_PREFIX_PATH={self.prefix}", f"-DOBJECTS={self.objects}"]
        run("cmake", "-S", RELEASED, "-B", self.scratch, *options)
        run("cmake", "--build", self.scratch, "--parallel", "2")
        for program in sorted(MODULES.keys() - {"cpu_vp_locks"}):
            with self.subTest(program):
                self.assert_passes(self.scratch / program)

    def test_the_annotations_satisfy_clangs_analysis(self):
        compiler = ["clang++", "-std=c++20", "-fsyntax-only", "-Werror=thread-safety"]
        flags = ["-iquote", RELEASED, *pkg_config("--cflags", "ukthreads-sync")]
        run(*compiler, *flags, RELEASED / "cpu_vp_locks/annotations.cc")

    def test_the_installed_files_keep_their_paths(self):
        libraries = "arch context stackpool sync sched reactor syscalls interpose httpd".split()
        paths = [f"lib/libuk_{name}.a" for name in libraries] + [
            "lib/libukthreads.a",
            "lib/cmake/ukthreads/ukthreads-config.cmake",
            "lib/cmake/ukthreads/ukthreads-config-version.cmake",
            "include/uk/uk.h",
        ]
        self.assertEqual([path for path in paths if not (self.prefix / path).is_file()], [])

    def test_the_gdb_script_has_its_commands(self):
        gdb = ["gdb", "-nx", "-batch", "-iex", "set debuginfod enabled off"]
        gdb += ["-x", self.prefix / "share/ukthreads/gdb/ukthreads.py"]
        answers = {
            "break Arrived": "",
            "run": "Arrived",
            "uk threads": '"main"',
            "uk threads relay": '"relay"',
            "uk backtrace main": "Arrived",
            "uk backtrace relay full": "#0",
            "uk frame relay 0 print 6 * 7": "= 42",
            "help uk gcore": "uk gcore FILE",
        }
        for command in answers:
            gdb += ["-ex", r"echo @@@\n", "-ex", command]
        outputs = run(*gdb, self.link("ukthreads")).split("@@@\n")[1:]
        for (command, answer), output in zip(answers.items(), outputs, strict=True):
            self.assertIn(answer, output, command)


class BazelCompatibilityTest(ConsumerTest):
    def test_each_program_runs_with_its_target_in_an_outside_workspace(self):
        workspace = self.copy_example("released")
        bazel = ["bazel", "--nohome_rc", f"--output_base={self.scratch}/output"]
        self.addCleanup(run, *bazel, "clean", "--expunge", cwd=workspace)
        # Debian's system rc file turns on sandbox debugging, which would bury a failure's log.
        options = ["--nosandbox_debug", "--keep_going", "--test_output=errors"]
        options += [f"--override_repository=ukthreads={ROOT}", "--nocache_test_results"]
        run(*bazel, "test", *options, "//...", cwd=workspace)
