"""The table that opens the performance page: a few kinds of work, each against its best peer."""

from collections.abc import Sequence
from dataclasses import dataclass

from model import KIB_EACH, MILLISECONDS, NANOSECONDS, OURS, P99, PER_CPU_SECOND, Metric, Row
from results import Result, Results
from tables import markdown_table, number
from thread_rows import OURS_BY_CONDITION, OURS_DEALT

# The machine's drift can explain a factor below this one.
_LEVEL = 1.1
# A figure is noisy if its highest round is more than this many times its lowest.
_NOISY = 3


@dataclass(frozen=True)
class Headline:
    """Picks the figure of `subject` out of the row named `row`."""

    work: str
    row: str
    metric: Metric
    subject: str = OURS


HEADLINES = (
    Headline("Yield to another thread", "yield", NANOSECONDS),
    Headline("Start a thread and join it", "spawn", NANOSECONDS),
    Headline("Start and join 1.1 million threads on 2 CPUs", "tree", MILLISECONDS, OURS_DEALT),
    Headline("Wake a thread through a channel", "hand-off", NANOSECONDS),
    Headline("Wake a thread with a condition variable", "hand-off", NANOSECONDS, OURS_BY_CONDITION),
    Headline("Lock a mutex that 8 threads want, on 2 CPUs", "contended", NANOSECONDS),
    Headline("Echo TCP messages on 256 connections", "echo", PER_CPU_SECOND),
    Headline("Serve a 128-byte file on 256 connections", "http-128", PER_CPU_SECOND),
    Headline("Serve a 128-byte file on 9,500 connections", "http-128-c10k", PER_CPU_SECOND),
    Headline("Serve a 128-byte file, 16 requests at a time", "http-pipelined", PER_CPU_SECOND),
    Headline("GET from a key-value store", "kv-get-1", PER_CPU_SECOND),
    Headline("GET from a key-value store, 16 at a time", "kv-get-16", PER_CPU_SECOND),
    Headline("Tail latency of a 128-byte file on 256 connections", "p99-128", P99),
    Headline("Tail latency of a 10 kB file on 256 connections", "p99-10k", P99),
    Headline("Tail latency of a 128-byte file on 10,000 connections", "p99-128-c10k", P99),
    Headline("Tail latency beside a handler that computes", "slow-neighbour", P99),
    Headline("Keep an idle HTTP connection open", "idle-memory", KIB_EACH),
)


@dataclass(frozen=True)
class Standing:
    """A headline's figure, and that of the best peer."""

    work: str
    metric: Metric
    ours: Result
    peer: Result

    @property
    def lead(self) -> float:
        return self.metric.lead(self.ours.median, self.peer.median)

    @property
    def is_level(self) -> bool:
        return 1 / _LEVEL < self.lead < _LEVEL

    @property
    def is_noisy(self) -> bool:
        return any(result.highest > _NOISY * result.lowest for result in (self.ours, self.peer))

    @property
    def verdict(self) -> str:
        words = "about level" if self.is_level else self.metric.verdict(self.lead, 2)
        return f"{words} (noisy)" if self.is_noisy else words


def standings(
    headlines: Sequence[Headline], rows: Sequence[Row], results: Results
) -> list[Standing]:
    """Those of the headlines that have been measured.

    The peer is the best of all that the full table shows for that work, even where the target is
    set against a weaker one.
    """
    comparisons = {
        (row.name, c.metric, c.subject): c
        for row in rows
        for c in row.comparisons
        if c.against or c.beside
    }
    measured = []
    for headline in headlines:
        comparison = comparisons[headline.row, headline.metric, headline.subject]
        if found := results.compared(headline.row, comparison):
            ours = found.pop(headline.subject)
            peer = headline.metric.best(found, {name: r.median for name, r in found.items()})
            measured.append(Standing(headline.work, headline.metric, ours, found[peer]))
    return measured


def table(measured: Sequence[Standing]) -> str:
    lines = (
        [
            standing.work,
            f"{number(standing.ours.median)} {standing.metric.unit}",
            standing.peer.contender,
            f"{number(standing.peer.median)} {standing.metric.unit}",
            standing.verdict,
        ]
        for standing in measured
    )
    return markdown_table(["Work", OURS, "Best peer", "Peer's figure", "Verdict"], lines)
