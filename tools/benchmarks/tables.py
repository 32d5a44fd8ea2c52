"""Writes results as Markdown tables, and puts them in their places on a page."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence

from model import BUSY_PERCENT, OURS, P99, PER_CPU_SECOND, PER_SECOND, Comparison, Metric, Row
from results import Results
from workbench import BenchError


def number(value: float) -> str:
    """Three significant digits, never with an exponent."""
    rounded = float(f"{value:.3g}")
    if rounded >= 100:
        return f"{rounded:,.0f}"
    return f"{rounded:#.3g}" if rounded >= 0.1 else f"{rounded:.3f}"


_CLIENT_FIGURES: tuple[tuple[str, Metric, Callable[[float], str]], ...] = (
    ("Requests per second", PER_SECOND, number),
    ("p99 latency", P99, lambda microseconds: f"{number(microseconds / 1000)} ms"),
    ("Server's CPU use", BUSY_PERCENT, lambda percent: f"{percent:.0f}%"),
)


def markdown_table(header: Sequence[str], lines: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(line)} |" for line in (header, ["---"] * len(header), *lines))


def target_text(comparison: Comparison) -> str:
    metric, target = comparison.metric, comparison.target
    if target is None:
        return ""
    if not comparison.against:
        return f"at {'least' if metric.more_is_better else 'most'} {target:,g} {metric.unit}"
    if target == 1:
        return f"no {metric.worse}"
    lead = metric.lead(target, 1)
    return f"at {'least' if lead > 1 else 'most'} {metric.verdict(lead, 3)}"


def _result_text(comparison: Comparison, medians: Mapping[str, float]) -> str:
    if not comparison.against:
        return ""
    peer = comparison.metric.best(comparison.against, medians)
    lead = comparison.metric.lead(medians[comparison.subject], medians[peer])
    if abs(lead - 1) < 0.005:
        verdict, link = "the same", "as"
    else:
        verdict, link = comparison.metric.verdict(lead, 3), "than"
    # A line with a single peer has named it already.
    return f"{verdict} {link} {peer}" if len(comparison.contenders) > 2 else verdict


def comparison_cells(row: Row, comparison: Comparison, results: Results) -> list[str]:
    """The subject's figure, the others' figures, the result, and the target with its outcome."""
    found = results.compared(row.name, comparison)
    if not found:
        return ["not measured", "", "", target_text(comparison)]
    medians = {name: result.median for name, result in found.items()}
    outcome = {True: ": met", False: ": **missed**", None: ""}[comparison.is_met(medians)]
    return [
        f"{number(medians[comparison.subject])} {comparison.metric.unit}",
        "; ".join(f"{name}: {number(medians[name])}" for name in comparison.contenders[1:]),
        _result_text(comparison, medians),
        target_text(comparison) + outcome,
    ]


def comparison_table(rows: Sequence[Row], results: Results, subject: str) -> str:
    has_targets = any(c.target is not None for row in rows for c in row.comparisons)
    width = None if has_targets else -1
    header = ["Work", subject, "Against", "Result", "Target"][:width]
    lines = (
        [comparison.work, *comparison_cells(row, comparison, results)[:width], f"`{row.name}`"]
        for row in rows
        for comparison in row.comparisons
    )
    return markdown_table([*header, "Row name"], lines)


def client_table(rows: Sequence[Row], results: Results) -> str:
    """What the client saw in the rows that are judged by server CPU, one line for each figure."""
    own = [(row, c) for row in rows for c in row.comparisons if c.subject == OURS]
    judged = [(row, c.work) for row, c in own if c.metric == PER_CPU_SECOND]
    names = list(dict.fromkeys(name for row, _ in judged for name in row.probes))
    lines = []
    for row, work in judged:
        for place, (label, metric, show) in enumerate(_CLIENT_FIGURES):
            found = (results.find(row.name, name, metric) for name in names)
            cells = (show(result.median) if result else "" for result in found)
            lines.append(["" if place else work, label, *cells])
    return markdown_table(["Work", "Figure", *("httpd" if n == OURS else n for n in names)], lines)


def targets_met(rows: Sequence[Row], results: Results) -> str:
    outcomes = [
        comparison.is_met({name: result.median for name, result in found.items()})
        for row in rows
        for comparison in row.comparisons
        if comparison.target is not None and (found := results.compared(row.name, comparison))
    ]
    return f"ukthreads meets {outcomes.count(True)} of the {len(outcomes)} targets measured."


def fill_page(page: str, blocks: Mapping[str, str]) -> str:
    """Replaces what lies between <!-- NAME --> and <!-- /NAME -->, and nothing else."""
    for name, text in blocks.items():
        match = re.search(f"<!-- {name} -->(.*?)<!-- /{name} -->", page, re.DOTALL)
        if not match:
            raise BenchError(f"the page has lost its markers <!-- {name} --> and <!-- /{name} -->")
        page = f"{page[:match.start(1)]}\n\n{text}\n\n{page[match.end(1):]}"
    return page
