"""What tools/install writes, used without Bazel."""

import http.client
import itertools
import os
import subprocess
from concurrent.futures import ThreadPoolExecutor

from harness import HERE, TIMEOUT_SECONDS, ConsumerTest, installed_prefix, pkg_config, run


class InstalledTest(ConsumerTest):
    @classmethod
    def setUpClass(cls):
        cls.prefix = installed_prefix()

    def build_with_pkg_config(self, compiler, source, *modules):
        program = self.scratch / "program"
        flags = pkg_config("--cflags", "--libs", *modules)
        run(*compiler, "-Wall", "-Wextra", "-Werror", HERE / source, *flags, "-o", program)
        return program

    def public_headers(self):
        include = self.prefix / "include"
        headers = [path.relative_to(include) for path in include.rglob("*.h")]
        public = [str(header) for header in headers if "internal" not in header.parts]
        self.assertIn("uk/ukthreads.h", public)
        return public

    def header_errors(self, standard):
        """Compiles each public header alone. Returns the first error of those that fail."""

        def first_error(header):
            command = ["g++", f"-std={standard}", "-fsyntax-only", "-Wall", "-Wextra", "-Werror"]
            command += ["-Wfatal-errors", f"-I{self.prefix}/include", "-xc++", "-"]
            source = f'#include "{header}"\n'
            return subprocess.run(command, input=source, capture_output=True, text=True).stderr

        public = self.public_headers()
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            errors = dict(zip(public, pool.map(first_error, public)))
        return {header: error for header, error in errors.items() if error}

    def test_each_public_header_compiles_alone(self):
        for header, error in self.header_errors("c++20").items():
            with self.subTest(header):
                self.fail(error)

    def test_a_header_that_needs_cpp20_says_so_before_any_other_error(self):
        errors = self.header_errors("c++17")
        self.assertIn("uk/ukthreads.h", errors)
        for header, error in errors.items():
            with self.subTest(header):
                self.assertIn("ukthreads needs C++20", error)

    def test_code_without_exceptions_uses_every_header_and_mixes_with_code_that_throws(self):
        everything = [option for header in self.public_headers() for option in ("-include", header)]
        without = ["-fno-exceptions", "-fno-rtti", "-Wall", "-Wextra", "-Werror", *everything]
        modules = ["ukthreads-httpd", "ukthreads"]
        for compiler in ("g++", "clang++"):
            with self.subTest(compiler):
                # Unoptimised and linked first, so that its copy of each template is the one kept.
                first = self.scratch / "without.o"
                flags = ["-std=c++20", *without, *pkg_config("--cflags", *modules)]
                run(compiler, *flags, "-c", HERE / "no_exceptions/without.cc", "-o", first)
                command = [compiler, "-std=c++20", first]
                program = self.build_with_pkg_config(command, "no_exceptions/with.cc", *modules)
                self.assertEqual(run(program), "ok\n")

    def test_a_c_program_builds_with_pkg_config(self):
        program = self.build_with_pkg_config(
            ["gcc", "-std=c11", "-pedantic"], "pkg_config/sum.c", "ukthreads"
        )
        self.assertEqual(run(program), "5050\n")

    def test_a_component_links_without_the_runtime(self):
        self.assertNotIn("-luring", pkg_config("--libs", "ukthreads-sched"))
        source = "context_only/generator_test.cc"
        run(self.build_with_pkg_config(["g++", "-std=c++20"], source, "ukthreads-context"))

    def test_libc_calls_are_replaced_only_on_request(self):
        def defines_read(*modules):
            program = self.build_with_pkg_config(["gcc"], "pkg_config/sum.c", *modules)
            self.assertEqual(run(program), "5050\n")
            return "read" in run("nm", "--defined-only", "--format=just-symbols", program).split()

        self.assertFalse(defines_read("ukthreads"))
        self.assertTrue(defines_read("ukthreads", "ukthreads-interpose"))

    def test_locks_are_replaced_only_on_request(self):
        def defined_with(*modules):
            program = self.build_with_pkg_config(["gcc"], "pkg_config/sum.c", *modules)
            self.assertEqual(run(program), "5050\n")
            symbols = run("nm", "--defined-only", "--format=just-symbols", program).split()
            return {"read", "pthread_cond_wait"}.intersection(symbols)

        self.assertEqual(defined_with("ukthreads", "ukthreads-interpose"), {"read"})
        for others in [["ukthreads"], ["ukthreads", "ukthreads-interpose"]]:
            for modules in itertools.permutations([*others, "ukthreads-interpose-locks"]):
                self.assertEqual(defined_with(*modules), {"read", "pthread_cond_wait"})

    def test_a_cpp_program_builds_with_cmake(self):
        source = self.copy_example("cmake")
        run("cmake", "-S", source, "-B", self.scratch, f"-DCMAKE_PREFIX_PATH={self.prefix}")
        run("cmake", "--build", self.scratch)
        self.assertEqual(run(self.scratch / "answer"), "42\n")

    def test_a_c_program_builds_with_cmake_in_a_project_without_cpp(self):
        (self.scratch / "CMakeLists.txt").write_text(
            "cmake_minimum_required(VERSION 3.16)\nproject(sum C)\n"
            "find_package(ukthreads REQUIRED)\n"
            f"add_executable(sum {HERE}/pkg_config/sum.c)\n"
            "target_link_libraries(sum PRIVATE ukthreads::ukthreads)\n"
        )
        run("cmake", ".", f"-DCMAKE_PREFIX_PATH={self.prefix}", cwd=self.scratch)
        run("cmake", "--build", self.scratch)
        self.assertEqual(run(self.scratch / "sum"), "5050\n")

    def test_cmake_refuses_another_major_version(self):
        (self.scratch / "CMakeLists.txt").write_text(
            "project(next NONE)\nfind_package(ukthreads 99 REQUIRED)\n"
        )
        with self.assertRaisesRegex(AssertionError, r'requested\s+version\s+"99"'):
            run("cmake", ".", f"-DCMAKE_PREFIX_PATH={self.prefix}", cwd=self.scratch)

    def test_httpd_serves_a_file(self):
        content = os.urandom(100_000)
        (self.scratch / "data.bin").write_bytes(content)
        port = self.start_server(self.prefix / "bin/httpd", f"--root={self.scratch}", "--port=0")
        connection = http.client.HTTPConnection("127.0.0.1", port, TIMEOUT_SECONDS)
        self.addCleanup(connection.close)
        connection.request("GET", "/data.bin")
        self.assertEqual(connection.getresponse().read(), content)
