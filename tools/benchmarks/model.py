"""The shape of a benchmark: who is measured, what is compared, and when a target is met."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

from workbench import Workbench

OURS = "ukthreads"


@dataclass(frozen=True)
class Metric:
    key: str
    unit: str
    more_is_better: bool = False
    # What follows the factor in a verdict, as in "2.1× faster".
    better: str = "faster"
    worse: str = "slower"

    def best(self, names: Iterable[str], medians: Mapping[str, float]) -> str:
        return (max if self.more_is_better else min)(names, key=lambda name: medians[name])

    def lead(self, ours: float, theirs: float) -> float:
        """How many times better `ours` is than `theirs`; below 1 if it is worse."""
        above, below = (ours, theirs) if self.more_is_better else (theirs, ours)
        return above / below if below else math.inf

    def verdict(self, lead: float, digits: int) -> str:
        """A lead in words. The factor is never below 1, so that wins and losses read alike."""
        factor = max(lead, 1 / lead) if lead else math.inf
        rounded = float(f"{factor:.{digits}g}")
        return f"{rounded:,g}× {self.better if lead >= 1 else self.worse}"


NANOSECONDS = Metric("ns", "ns")
MILLISECONDS = Metric("ms", "ms")
KIB_EACH = Metric("kib_each", "KiB", better="less memory", worse="more memory")
PER_SECOND = Metric("per_second", "per second", more_is_better=True)
PER_CPU_SECOND = Metric(
    "per_cpu_second", "per CPU second", more_is_better=True, better="less CPU", worse="more CPU"
)
CPU_MICROSECONDS = Metric("cpu_us", "µs of CPU", better="less CPU", worse="more CPU")
BUSY_PERCENT = Metric("busy_percent", "%")
P50 = Metric("p50_us", "µs")
P99 = Metric("p99_us", "µs")
USUAL_P99 = Metric("usual_p99_us", "µs")
P999 = Metric("p999_us", "µs")
SLOW_PER_SECOND = Metric("slow_per_second", "per second", more_is_better=True)
SYSTEM_CALLS = Metric("system_calls", "calls", better="fewer calls", worse="more calls")

Figures = Mapping[Metric, float]


@dataclass(frozen=True)
class Probe:
    """One way to measure one contender once."""

    measure: Callable[[Workbench], Figures]
    programs: tuple[str, ...]  # What must be built for it.


@dataclass(frozen=True)
class Comparison:
    """One line of a table.

    Its score is `subject` over the best of `against`, or without those the subject's own figure.
    `target` bounds the score, from below if more is better and otherwise from above.
    """

    work: str
    metric: Metric
    against: tuple[str, ...] = ()
    target: float | None = None
    beside: tuple[str, ...] = ()  # Shown, but no part of the score.
    subject: str = OURS

    @property
    def contenders(self) -> tuple[str, ...]:
        return (self.subject, *self.against, *self.beside)

    def reference(self, medians: Mapping[str, float]) -> float:
        """What the subject's figure is divided by."""
        return medians[self.metric.best(self.against, medians)] if self.against else 1.0

    def score(self, medians: Mapping[str, float]) -> float:
        return medians[self.subject] / self.reference(medians)

    def is_met(self, medians: Mapping[str, float]) -> bool | None:
        if self.target is None:
            return None
        score = self.score(medians)
        return score >= self.target if self.metric.more_is_better else score <= self.target


@dataclass(frozen=True)
class Row:
    """Contenders that are measured in turn, round after round. Selected and stored as a whole."""

    name: str
    probes: Mapping[str, Probe]
    comparisons: tuple[Comparison, ...]
    rounds: int = 5
