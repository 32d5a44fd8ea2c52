"""The shape of a benchmark: who is measured, what is compared, and when a target is met."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from workbench import Workbench

OURS = "ukthreads"


@dataclass(frozen=True)
class Metric:
    key: str
    unit: str
    more_is_better: bool = False


NANOSECONDS = Metric("ns", "ns")
MILLISECONDS = Metric("ms", "ms")
KIB_EACH = Metric("kib_each", "KiB")
PER_SECOND = Metric("per_second", "per s", more_is_better=True)
PER_CPU_SECOND = Metric("per_cpu_second", "per CPU s", more_is_better=True)
CPU_MICROSECONDS = Metric("cpu_us", "CPU µs")
BUSY_PERCENT = Metric("busy_percent", "%")
P50 = Metric("p50_us", "µs")
P99 = Metric("p99_us", "µs")
P999 = Metric("p999_us", "µs")
SLOW_PER_SECOND = Metric("slow_per_second", "per s", more_is_better=True)
SYSTEM_CALLS = Metric("system_calls", "calls")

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
        best = max if self.metric.more_is_better else min
        return best((medians[name] for name in self.against), default=1.0)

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
