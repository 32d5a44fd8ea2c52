"""Writes results as Markdown tables, and puts them in their places on a page."""

import re
from collections.abc import Iterable, Mapping, Sequence

from model import BUSY_PERCENT, P99, PER_CPU_SECOND, PER_SECOND, Comparison, Row
from results import Results
from workbench import BenchError


def number(value: float) -> str:
    """Three significant digits, never with an exponent."""
    rounded = float(f"{value:.3g}")
    if rounded >= 100:
        return f"{rounded:,.0f}"
    return f"{rounded:#.3g}" if rounded >= 0.1 else f"{rounded:.3f}"


def markdown_table(header: Sequence[str], lines: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(line)} |" for line in (header, ["---"] * len(header), *lines))


def target_text(comparison: Comparison) -> str:
    if comparison.target is None:
        return ""
    sign = "≥" if comparison.metric.more_is_better else "≤"
    unit = "×" if comparison.against else f" {comparison.metric.unit}"
    return f"{sign} {comparison.target:g}{unit}"


def comparison_cells(row: Row, comparison: Comparison, results: Results) -> list[str]:
    """The subject's figure, the others' figures, the ratio, the target and the verdict."""
    found = results.compared(row.name, comparison)
    if not found:
        return ["not measured", "", "", target_text(comparison), ""]
    medians = {name: result.median for name, result in found.items()}
    return [
        f"{number(medians[comparison.subject])} {comparison.metric.unit}",
        "; ".join(f"{name}: {number(medians[name])}" for name in comparison.contenders[1:]),
        f"{number(comparison.score(medians))}×" if comparison.against else "",
        target_text(comparison),
        {True: "met", False: "**missed**", None: ""}[comparison.is_met(medians)],
    ]


def comparison_table(rows: Sequence[Row], results: Results, subject: str) -> str:
    header = ["Row", "Work", subject, "Against", "Ratio", "Target", "Verdict"]
    lines = [
        [f"`{row.name}`", comparison.work, *comparison_cells(row, comparison, results)]
        for row in rows
        for comparison in row.comparisons
    ]
    has_targets = any(c.target is not None for row in rows for c in row.comparisons)
    width = None if has_targets else -2
    return markdown_table(header[:width], (line[:width] for line in lines))


def client_table(rows: Sequence[Row], results: Results) -> str:
    """What the client saw in the rows that are judged by server CPU."""
    rows = [row for row in rows if any(c.metric == PER_CPU_SECOND for c in row.comparisons)]
    names = list(dict.fromkeys(name for row in rows for name in row.probes))

    def cell(row: Row, name: str) -> str:
        rate, p99, busy = (results.find(row.name, name, m) for m in (PER_SECOND, P99, BUSY_PERCENT))
        if not (rate and p99 and busy):
            return ""
        return f"{number(rate.median)} / {number(p99.median / 1000)} ms / {busy.median:.0f}%"

    lines = ([f"`{row.name}`", *(cell(row, name) for name in names)] for row in rows)
    return markdown_table(["Row", *names], lines)


def summary(rows: Sequence[Row], results: Results) -> str:
    verdicts = []
    for row in rows:
        for comparison in row.comparisons:
            found = results.compared(row.name, comparison)
            if found and comparison.target is not None:
                medians = {name: result.median for name, result in found.items()}
                verdicts.append((row.name, comparison.is_met(medians)))
    missed = ", ".join(dict.fromkeys(f"`{name}`" for name, met in verdicts if not met))
    return (
        f"Measured on: {'; '.join(results.machines())}. "
        f"Targets met: {sum(1 for _, met in verdicts if met)} of {len(verdicts)}."
        + (f" Rows with a miss: {missed}." if missed else "")
    )


def fill_page(page: str, blocks: Mapping[str, str]) -> str:
    """Replaces what lies between <!-- NAME --> and <!-- /NAME -->, and nothing else."""
    for name, text in blocks.items():
        match = re.search(f"<!-- {name} -->(.*?)<!-- /{name} -->", page, re.DOTALL)
        if not match:
            raise BenchError(f"the page has lost its markers <!-- {name} --> and <!-- /{name} -->")
        page = f"{page[:match.start(1)]}\n\n{text}\n\n{page[match.end(1):]}"
    return page
