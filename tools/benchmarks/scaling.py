"""Counts what each operation costs with 2, 16 and 64 cpu_vps, and fails if that grows with them."""

import argparse
import json
import statistics
from collections.abc import Mapping

import tables
from workbench import ROOT, BenchError, build, program_path, run, run_main

PAGE = ROOT / "docs/benchmarks.md"
PROGRAM = "//tools/benchmarks/counts:operations"
SIZES = (2, 16, 64)
ROUNDS = 3
OPERATIONS = {
    "spawn": "Spawn and join",
    "burst": "The same, 256 at once",
    "detached": "Spawn and join, after main has returned",
    "wake": "Wake a thread on another cpu_vp",
    "accept": "Accept, answer and close",
    "idle": "Go idle, and wake for a timer",
    "loaded": "The same, among cpu_vps that also work",
}
COUNTS = {"wake_ups": "Wake-up calls", "probes": "Probes", "shared_writes": "Shared writes"}
# What 48 more cpu_vps may add. It allows for work that chances to stay on one of them.
SLACK = {"wake_ups": 2, "probes": 5, "shared_writes": 16}

Counts = Mapping[int, Mapping[str, float]]  # By the number of cpu_vps.


def grows(counts: Counts, kind: str) -> bool:
    """With 2 cpu_vps, half the work is local and idle ones spin, so that size is left out."""
    return counts[64][kind] - counts[16][kind] > SLACK[kind]


def measure(operation: str) -> Counts:
    program = program_path(PROGRAM)

    def medians(size: int) -> dict[str, float]:
        rounds = [json.loads(run([program, operation, str(size)])) for _ in range(ROUNDS)]
        return {kind: statistics.median(counts[kind] for counts in rounds) for kind in COUNTS}

    return {size: medians(size) for size in SIZES}


def table(measured: Mapping[str, Counts]) -> str:
    lines = (
        ["" if place else OPERATIONS[name], label, *(f"{counts[n][kind]:.1f}" for n in SIZES)]
        for name, counts in measured.items()
        for place, (kind, label) in enumerate(COUNTS.items())
    )
    return tables.markdown_table(["Operation", "Count", *(f"{n} cpu_vps" for n in SIZES)], lines)


def main() -> int:
    parser = argparse.ArgumentParser(prog="tools/scaling", description=__doc__)
    parser.add_argument("--print", action="store_true", help="leave docs/benchmarks.md alone")
    arguments = parser.parse_args()
    build({PROGRAM}, ["--config=counted"])
    measured = {operation: measure(operation) for operation in OPERATIONS}
    print(table(measured))
    if not arguments.print:
        PAGE.write_text(tables.fill_page(PAGE.read_text(), {"scaling": table(measured)}))
    if measured["wake"][64]["wake_ups"] == 0:
        raise BenchError("no wake-up was counted, so the hook has missed them")
    growing = [
        f"{kind} of {name}" for name in measured for kind in COUNTS if grows(measured[name], kind)
    ]
    if growing:
        raise BenchError(f"these grow with the number of cpu_vps: {', '.join(growing)}")
    return 0


if __name__ == "__main__":
    run_main("tools/scaling", main)
