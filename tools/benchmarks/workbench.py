"""What every measurement needs: the built programs, two CPUs and a scratch folder."""

import os
import platform
import random
import re
import resource
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import NoReturn

ROOT = Path(__file__).resolve().parents[2]
TIMEOUT_SECONDS = 120

# Programs are named by their Bazel labels, except these, which Go builds in these folders.
GO_ECHO = "go_echo"
GO_BENCHMARKS = "go_benchmarks"
GO_HTTP = "go_http"
_GO_BUILDS = {
    GO_ECHO: (".", ["build"]),
    GO_BENCHMARKS: (".", ["test", "-c"]),
    GO_HTTP: ("http", ["build"]),
}
# Put before a label, this names the baseline commit's build of that program.
AT_BASELINE = "baseline"

Command = Sequence[str | Path]


class BenchError(Exception):
    """A measurement could not be made, or its result cannot be trusted."""


def pinned(cpus: Iterable[int], command: Command) -> list[str]:
    return ["taskset", "--cpu-list", ",".join(map(str, cpus)), *map(str, command)]


def run(command: Command) -> str:
    """Runs a program to its end and returns its standard output."""
    shown = " ".join(map(str, command))
    try:
        result = subprocess.run(command, capture_output=True, text=True, timeout=TIMEOUT_SECONDS)
    except subprocess.TimeoutExpired:
        raise BenchError(f"{shown} did not end within {TIMEOUT_SECONDS} s") from None
    if result.returncode != 0:
        raise BenchError(f"{shown} ended with status {result.returncode}:\n{result.stderr.strip()}")
    return result.stdout


def find_number(pattern: str, text: str) -> float:
    """The number that the pattern's group matches in a program's output."""
    match = re.search(pattern, text, re.MULTILINE)
    if not match:
        raise BenchError(f"expected {pattern} in this output:\n{text}")
    return float(match[1])


def describe_machine() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    kernel = platform.release().split("-")[0]
    return f"{model[1] if model else platform.machine()}, {os.cpu_count()} CPUs, Linux {kernel}"


@cache
def setup_cache() -> Path:
    """Where tools/setup unpacks the peers' servers."""
    return Path(run([ROOT / "tools/setup", "--cache"]).strip())


def program_path(program: str, tree: Path = ROOT) -> Path:
    if program in _GO_BUILDS:
        return setup_cache() / "go" / program
    return tree / "bazel-bin" / program.removeprefix("//").replace(":", "/")


def build(programs: set[str], options: Sequence[str] = ()) -> None:
    commands: list[tuple[Command, Path]] = []
    if labels := sorted(programs - _GO_BUILDS.keys()):
        commands.append((["bazel", "build", "--show_result=0", *options, *labels], ROOT))
    for name in programs & _GO_BUILDS.keys():
        package, verb = _GO_BUILDS[name]
        go: Command = ["go", *verb, "-buildvcs=false", "-o", program_path(name)]
        commands.append((go, ROOT / "tools/benchmarks/peers/go" / package))
    for command, folder in commands:
        if subprocess.run(command, cwd=folder).returncode != 0:
            raise BenchError(f"{command[0]} could not build the programs")


@dataclass(frozen=True)
class Workbench:
    scratch: Path
    server_cpu: int
    client_cpu: int
    baseline: Path | None = None  # The built tree of the baseline commit.

    @property
    def site(self) -> Path:
        """The folder that the file servers serve."""
        return self.scratch / "site"

    def program(self, name: str) -> Path:
        """The path of a program under test, which may be the baseline's."""
        if not name.startswith(AT_BASELINE):
            return program_path(name)
        assert self.baseline, "the baseline has not been built"
        return program_path(name.removeprefix(AT_BASELINE), self.baseline)

    def cpus(self, count: int) -> list[int]:
        """The CPUs for the program under test. A second one is shared with any client."""
        return [self.server_cpu, self.client_cpu][:count]

    def file(self, size: int) -> Path:
        """A file of `size` bytes in the site."""
        path = self.site / f"{size}.bin"
        if not path.exists():
            path.write_bytes(random.Random(size).randbytes(size))
            # A server may decline to cache a file that has only just been written.
            os.utime(path, (1e9, 1e9))
        return path


@contextmanager
def open_workbench(baseline: Path | None = None) -> Iterator[Workbench]:
    cpus = sorted(os.sched_getaffinity(0))
    if len(cpus) < 2:
        raise BenchError("this needs two CPUs: one for the server and one for the client")
    _, descriptors = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (descriptors, descriptors))
    server_cpu, client_cpu = cpus[-1], cpus[0]
    os.sched_setaffinity(0, [client_cpu])
    os.umask(0o022)  # Started by root, the peers serve as nobody.
    with tempfile.TemporaryDirectory(prefix="ukthreads-bench-") as scratch:
        os.chmod(scratch, 0o755)
        bench = Workbench(Path(scratch), server_cpu, client_cpu, baseline)
        bench.site.mkdir()
        yield bench


def run_main(name: str, main: Callable[[], int]) -> NoReturn:
    """Runs a command so that its servers are stopped and an error is one plain message."""
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda received, _: sys.exit(128 + received))
    try:
        sys.exit(main())
    except BenchError as error:
        sys.exit(f"{name}: {error}")
