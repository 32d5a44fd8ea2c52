"""The points that the experiment measures, and their CSV files."""

import csv
import statistics
from collections.abc import Sequence
from dataclasses import astuple, dataclass, fields
from pathlib import Path

from httperf import Outcome


@dataclass(frozen=True)
class Point:
    server: str
    cpus: int
    rate: int
    spin: int
    outcome: Outcome

    @property
    def saturated(self) -> str:
        return self.outcome.saturated(self.rate)


def median_outcome(outcomes: Sequence[Outcome]) -> Outcome:
    columns = zip(*map(astuple, outcomes))
    return Outcome(*(round(statistics.median(column), 1) for column in columns))


def write_points(path: Path, points: Sequence[Point]) -> None:
    with path.open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        measured = (field.name for field in fields(Outcome))
        writer.writerow(["server", "cpus", "offered_rate", "spin", *measured, "saturated"])
        for p in points:
            writer.writerow([p.server, p.cpus, p.rate, p.spin, *astuple(p.outcome), p.saturated])


def read_points(path: Path) -> list[Point]:
    if not path.exists():
        return []
    with path.open(newline="") as file:
        return [
            Point(server, int(cpus), int(rate), int(spin), Outcome(*map(float, measured)))
            for server, cpus, rate, spin, *measured, _ in list(csv.reader(file))[1:]
        ]
