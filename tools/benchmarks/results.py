"""Medians of measurements, and the CSV file that keeps them between runs."""

import csv
import statistics
from collections.abc import Iterable, Sequence
from dataclasses import astuple, dataclass, fields
from pathlib import Path

from model import Comparison, Metric


@dataclass(frozen=True)
class Result:
    row: str
    contender: str
    metric: str
    median: float
    lowest: float
    highest: float
    rounds: int
    machine: str


def summarize(
    row: str, contender: str, metric: Metric, samples: Sequence[float], machine: str
) -> Result:
    spread = (statistics.median(samples), min(samples), max(samples))
    median, lowest, highest = (float(f"{value:.5g}") for value in spread)
    return Result(row, contender, metric.key, median, lowest, highest, len(samples), machine)


class Results:
    def __init__(self, results: Iterable[Result] = ()) -> None:
        self._results = {(r.row, r.contender, r.metric): r for r in results}

    @classmethod
    def read(cls, path: Path) -> "Results":
        if not path.exists():
            return cls()
        with path.open(newline="") as file:
            records = list(csv.reader(file))[1:]
        return cls(
            Result(row, who, metric, float(median), float(low), float(high), int(rounds), machine)
            for row, who, metric, median, low, high, rounds, machine in records
        )

    def write(self, path: Path) -> None:
        with path.open("w", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(field.name for field in fields(Result))
            writer.writerows(astuple(self._results[key]) for key in sorted(self._results))

    def updated_by(self, newer: "Results") -> "Results":
        """Replaces whole rows, so that a ratio never mixes two runs."""
        replaced = {result.row for result in newer._results.values()}
        kept = (result for result in self._results.values() if result.row not in replaced)
        return Results([*kept, *newer._results.values()])

    def machines(self) -> list[str]:
        return sorted({result.machine for result in self._results.values()})

    def find(self, row: str, contender: str, metric: Metric) -> Result | None:
        return self._results.get((row, contender, metric.key))

    def compared(self, row: str, comparison: Comparison) -> dict[str, Result]:
        """The result of each contender, or nothing unless all of them were measured."""
        found = {name: self.find(row, name, comparison.metric) for name in comparison.contenders}
        complete = {name: result for name, result in found.items() if result}
        return complete if len(complete) == len(found) else {}
