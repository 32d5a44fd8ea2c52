"""Runs gdb with tools/gdb/ukthreads.py on stuck_program, live and on core files."""

import os
import re
import resource
import subprocess
import tempfile
import unittest
from pathlib import Path

PROGRAM = os.path.abspath("tests/debugging/stuck_program")
SCRIPT = os.path.abspath("tools/gdb/ukthreads.py")
ARRIVE = ["break Arrived", "run"]
QUESTIONS = [
    "uk threads",
    "uk threads in mutex",
    "uk backtrace clerk",
    "uk backtrace clerk full",
    "uk backtrace 3",
    'uk backtrace "the manager"',
    "uk backtrace poller",
    "uk backtrace cruncher",
    "uk backtrace main",
    *(f"uk frame clerk {level} print order" for level in range(10)),
    "uk backtrace newcomer",
    "uk backtrace idler",
    "uk backtrace worker",
    "uk backtrace nobody",
    "uk backtrace",
    "uk frame clerk 99 info locals",
    "backtrace",
]


def gdb(commands, *files):
    """Returns each command's output, errors included."""
    arguments = ["gdb", "-nx", "-batch", "-iex", "set debuginfod enabled off", "-x", SCRIPT]
    for command in commands:
        arguments += ["-ex", r"echo @@@\n", "-ex", command]
    output = subprocess.run([*arguments, *files], stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
                            text=True, timeout=200).stdout
    assert "Python Exception" not in output and "Traceback" not in output, output
    return dict(zip(commands, output.split("@@@\n")[1:], strict=True))


class Answers:
    """What must hold however gdb came by the process."""

    def test_lists_every_thread_with_its_state(self):
        lines = re.sub("0x[0-9a-f]+", "ADDRESS", self.answers["uk threads"]).splitlines()
        self.assertEqual(lines[:9] + lines[-2:], [
            '"main" #1 on cpu_vp 0, running',
            '"clerk" #2 on cpu_vp 0, parked in event, waits on ADDRESS',
            '"auditor" #3 on cpu_vp 0, parked in mutex, waits on ADDRESS held by "clerk" #2',
            '"the manager" #4 on cpu_vp 0, parked in join, joins "clerk" #2',
            '"poller" #5 on cpu_vp 0, ready',
            '"cruncher" #6 on cpu_vp 1, running',
            '"reserve" #7 on cpu_vp 0, suspended',
            '"idler" #8 on cpu_vp 0, resting until its deadline',
            '"worker" #9 on cpu_vp 0, parked in event, waits on ADDRESS',
            '"newcomer" #1009 on cpu_vp 0, not started',
            "1009 of 1009 threads",
        ])

    def test_filters_the_list(self):
        self.assertRegex(self.answers["uk threads in mutex"], '^"auditor".*\n1 of 1009 threads\n$')

    def test_shows_each_threads_own_frames_down_to_the_entry(self):
        functions = {"clerk": "AwaitOrder", "3": "Audit", '"the manager"': "::Join",
                     "poller": "Poll", "cruncher": "Crunch", "main": "Arrived"}
        for thread, function in functions.items():
            with self.subTest(thread):
                answer = self.answers[f"uk backtrace {thread}"]
                found = [name for name in functions.values() if re.search(name + r" ?\(", answer)]
                self.assertEqual(found, [function], answer)
                self.assertRegex(answer, r"\n#0 (.*\n)+.*uk_arch_entry.*\n$")

    def test_shows_the_variables_of_a_parked_thread(self):
        level = re.search(r"#(\d+) .*AwaitOrder \(order=42\)", self.answers["uk backtrace clerk"])
        self.assertRegex(self.answers[f"uk frame clerk {level[1]} print order"], r"= 42\n")
        self.assertRegex(self.answers["uk backtrace clerk full"], r"AwaitOrder.*\n +lock = ")

    def test_explains_what_it_cannot_do(self):
        for command, message in {
            "uk backtrace newcomer": "has not started",
            "uk backtrace idler": "rests, so it has no frames",
            "uk backtrace worker": "1000 threads are named worker",
            "uk backtrace nobody": "No thread has the id or name nobody",
            "uk backtrace": "Usage",
            "uk frame clerk 99 info locals": "has no frame 99",
        }.items():
            self.assertIn(message, self.answers[command])

    def test_leaves_gdb_where_it_was(self):
        self.assertIn("Arrived", self.answers["backtrace"])
        self.assertNotIn("AwaitOrder", self.answers["backtrace"])


class LiveProcessTest(Answers, unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        cls.answers = gdb(["uk threads early", *ARRIVE, *QUESTIONS, "continue"], PROGRAM)

    def test_the_process_runs_on_unharmed(self):
        self.assertRegex(self.answers["continue"], r"(?s)order 42 done.*exited normally")

    def test_says_so_before_a_scheduler_has_started(self):
        self.assertIn("No scheduler has started", self.answers["uk threads early"])


class GcoreTest(Answers, unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        with tempfile.TemporaryDirectory() as folder:
            gdb([*ARRIVE, f"uk gcore {folder}/core"], PROGRAM)
            cls.answers = gdb(QUESTIONS, PROGRAM, f"{folder}/core")


class KernelCoreTest(Answers, unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        pattern = Path("/proc/sys/kernel/core_pattern").read_text()
        limit = resource.getrlimit(resource.RLIMIT_CORE)[1]
        if "|" in pattern or "/" in pattern or limit != resource.RLIM_INFINITY:
            raise unittest.SkipTest("this system writes no core file to the working directory")
        with tempfile.TemporaryDirectory() as folder:
            subprocess.run(
                [PROGRAM, "abort"], cwd=folder, timeout=200,
                preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_CORE, (limit, limit)))
            (core,) = Path(folder).iterdir()
            cls.answers = gdb(QUESTIONS, PROGRAM, core)


class OtherProgramTest(unittest.TestCase):
    def test_says_that_it_does_not_use_ukthreads(self):
        self.assertIn("does not use ukthreads", gdb(["uk threads"], "/bin/true")["uk threads"])


if __name__ == "__main__":
    unittest.main(verbosity=2)
