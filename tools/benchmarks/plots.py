"""Draws the SVG plots of the measured pages."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import matplotlib  # type: ignore[import]
from matplotlib.figure import Figure  # type: ignore[import]

from model import Comparison, Row
from overview import Standing
from results import Result, Results
from tables import number

# Text stays text, and the same data gives the same bytes.
matplotlib.rcParams.update(
    {
        "svg.fonttype": "none",
        "svg.hashsalt": "ukthreads",
        "font.size": 9,
        "axes.spines.top": False,
        "axes.spines.right": False,
    }
)

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_MARKERS = "osD^vPx"
_GREY = "#b8b8b8"
_COLUMNS = 3
# A bar this many times the longest that counts is cut off, or it would flatten the others.
_OUTLIER = 6

Curves = Mapping[str, Sequence[tuple[float, float]]]


def _save(figure: Any, path: Path) -> None:
    figure.savefig(path, metadata={"Date": None, "Creator": None})


def _draw_bars(axes: Any, comparison: Comparison, found: Mapping[str, Result]) -> None:
    medians = {name: result.median for name, result in found.items()}
    scale = max(medians[name] for name in (comparison.subject, *comparison.against))
    longest = max(median for median in medians.values() if median <= scale * _OUTLIER)
    if comparison.target is not None:
        target = comparison.target * comparison.reference(medians)
        axes.axvline(target, color=_COLOURS[1], linestyle="--", linewidth=1)
        longest = max(longest, target)
    limit = longest * 1.15
    for place, (name, result) in enumerate(found.items()):
        colour = _COLOURS[0] if name == comparison.subject else _GREY
        cut = result.median > limit
        axes.barh(place, min(result.median, limit), color=colour, height=0.7)
        if not cut:
            axes.hlines(place, result.lowest, min(result.highest, limit), "black", linewidth=0.8)
        label = number(result.median) + (" (cut)" if cut else "")
        axes.text(limit * 1.02, place, label, va="center")
    axes.set_yticks(range(len(found)), [name.split(",")[0] for name in found])
    axes.set(xlim=(0, limit * 1.4), ylim=(max(len(found), 4) - 0.5, -0.5), xticks=[])
    axes.spines["bottom"].set_visible(False)
    better = "more" if comparison.metric.more_is_better else "less"
    title = f"{textwrap.fill(comparison.work, 38)}\n({comparison.metric.unit}; {better} is better)"
    axes.set_title(title, loc="left", fontsize=9)


def draw_comparisons(path: Path, rows: Sequence[Row], results: Results) -> None:
    """A panel of bars for each comparison that has been measured."""
    panels = [(c, results.compared(row.name, c)) for row in rows for c in row.comparisons]
    panels = [(comparison, found) for comparison, found in panels if found]
    lines = max(1, math.ceil(len(panels) / _COLUMNS))
    figure = Figure(figsize=(11.5, 1.8 * lines), layout="constrained")
    for place, (comparison, found) in enumerate(panels, 1):
        _draw_bars(figure.add_subplot(lines, _COLUMNS, place), comparison, found)
    _save(figure, path)


def draw_overview(path: Path, standings: Sequence[Standing]) -> None:
    """A bar for each standing: to the right if ukthreads leads, and to the left if it trails."""
    figure = Figure(figsize=(10, 0.9 + 0.34 * len(standings)), layout="constrained")
    axes = figure.add_subplot()
    lengths = [math.log10(standing.lead) for standing in standings]
    for place, (standing, length) in enumerate(zip(standings, lengths)):
        ahead = length >= 0
        colour = _GREY if standing.is_level else _COLOURS[0 if ahead else 1]
        axes.barh(place, length, color=colour, height=0.7, alpha=0.45 if standing.is_noisy else 1)
        axes.annotate(
            standing.verdict,
            (length, place),
            xytext=(4 if ahead else -4, 0),
            textcoords="offset points",
            ha="left" if ahead else "right",
            va="center",
        )
    longest = max((abs(length) for length in lengths), default=0.0)
    reach = max(longest, 1.0) * 1.65  # Leaves room for the verdict beyond the longest bar.
    factors = [factor for factor in (3, 10, 30, 100) if math.log10(factor) <= reach]
    ticks = {side * math.log10(factor): f"{factor}×" for factor in factors for side in (-1, 1)}
    axes.set_xticks([0, *ticks], ["level", *ticks.values()])
    axes.set_yticks(range(len(standings)), [standing.work for standing in standings])
    axes.tick_params(axis="y", length=0, labelsize=10)
    axes.set(xlim=(-reach, reach), ylim=(len(standings) - 0.4, -0.6))
    axes.axvline(0, color="black", linewidth=0.8)
    axes.spines["left"].set_visible(False)
    axes.set_title("← the best peer is ahead", loc="left", color=_COLOURS[1])
    axes.set_title("ukthreads is ahead →", loc="right", color=_COLOURS[0])
    _save(figure, path)


def draw_curves(path: Path, panels: Mapping[str, Curves], x_label: str, y_label: str) -> None:
    """Panels side by side, with the same curves in each and one legend."""
    figure = Figure(figsize=(10, 4), layout="constrained")
    all_axes = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    for axes, (title, curves) in zip(all_axes, panels.items()):
        for (name, points), colour, marker in zip(curves.items(), _COLOURS, _MARKERS):
            axes.plot(*zip(*points), label=name, color=colour, marker=marker, markersize=4)
        axes.set(title=title, xlabel=x_label)
        axes.grid(color="#e4e4e4")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter("{x:,g}")
    all_axes[0].set_ylabel(y_label)
    all_axes[0].set_ylim(bottom=0)
    all_axes[-1].legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    _save(figure, path)
