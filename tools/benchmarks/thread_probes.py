"""Measures a thread benchmark: a Google Benchmark, or one of Go's."""

import json
import re

from model import KIB_EACH, MILLISECONDS, NANOSECONDS, PER_SECOND, Figures, Probe
from servers import PRELOAD_MIMALLOC
from workbench import GO_BENCHMARKS, BenchError, Workbench, find_number, pinned, program_path, run

_MIN_SECONDS = 0.1


def _from_nanoseconds(nanoseconds: float) -> Figures:
    return {
        NANOSECONDS: nanoseconds,
        MILLISECONDS: nanoseconds / 1e6,
        PER_SECOND: 1e9 / nanoseconds,
    }


def parse_google_benchmark(output: str) -> Figures:
    """Every benchmark counts one operation as one iteration, and is judged by wall time."""
    reports = json.loads(output or "{}").get("benchmarks", [])
    if len(reports) != 1:
        raise BenchError(f"{len(reports)} benchmarks ran instead of one")
    report = reports[0]
    if report.get("error_occurred"):
        raise BenchError(f"{report['name']}: {report['error_message']}")
    unit = {"ns": 1, "us": 1e3, "ms": 1e6, "s": 1e9}[report["time_unit"]]
    figures = dict(_from_nanoseconds(report["real_time"] * unit))
    if KIB_EACH.key in report:
        figures[KIB_EACH] = report[KIB_EACH.key]
    return figures


def google(program: str, name: str, cpus: int = 1, mimalloc: bool = False) -> Probe:
    def measure(bench: Workbench) -> Figures:
        command = [
            *(PRELOAD_MIMALLOC if mimalloc else []),
            str(bench.program(program)),
            f"--benchmark_filter=^{re.escape(name)}(/|$)",
            f"--benchmark_min_time={_MIN_SECONDS}",
            "--benchmark_format=json",
        ]
        return parse_google_benchmark(run(pinned(bench.cpus(cpus), command)))

    return Probe(measure, (program,))


def go(name: str, cpus: int = 1) -> Probe:
    def measure(bench: Workbench) -> Figures:
        command = [
            "env",
            "GOGC=off",
            str(program_path(GO_BENCHMARKS)),
            f"-test.bench=^Benchmark{name}$",
            f"-test.benchtime={_MIN_SECONDS}s",
        ]
        output = run(pinned(bench.cpus(cpus), command))
        return _from_nanoseconds(find_number(r"([\d.]+) ns/op", output))

    return Probe(measure, (GO_BENCHMARKS,))
