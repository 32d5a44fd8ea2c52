"""Writes the experiment's tables and plots from its CSV files."""

from collections.abc import Callable, Sequence
from pathlib import Path

import plots
from experiment_data import Point, read_points
from tables import fill_page, markdown_table, number

CLASSIC_RATE = 120
# Busy enough for threads to meet on a cpu_vp, and within every server's reach.
COMPARED_RATE = 2000

_RATE_LABEL = "Offered connections per second"


def _cpus(count: int) -> str:
    return "1 CPU" if count == 1 else f"{count} CPUs"


def _panels(
    points: Sequence[Point], place: Callable[[Point], tuple[float, float]]
) -> dict[str, dict[str, list[tuple[float, float]]]]:
    panels: dict[str, dict[str, list[tuple[float, float]]]] = {}
    for point in points:
        panels.setdefault(_cpus(point.cpus), {}).setdefault(point.server, []).append(place(point))
    return panels


def _server_line(points: Sequence[Point]) -> list[str]:
    """One server on one number of CPUs, from its points in order of rate."""
    at = {point.rate: point.outcome for point in points}
    first_short = next((point for point in points if point.saturated), None)
    return [
        points[0].server,
        str(points[0].cpus),
        number(at[CLASSIC_RATE].replies_per_second),
        number(at[COMPARED_RATE].server_cpu_us_per_reply) if COMPARED_RATE in at else "",
        number(max(outcome.replies_per_second for outcome in at.values())),
        f"{first_short.rate:,}" if first_short else "never",
        first_short.saturated if first_short else "",
        f"{first_short.outcome.server_busy_percent:.0f}%" if first_short else "",
    ]


def rate_table(points: Sequence[Point]) -> str:
    header = [
        "Server",
        "CPUs",
        f"Replies per second at rate {CLASSIC_RATE}",
        f"µs of CPU per reply at rate {COMPARED_RATE:,}",
        "Most replies per second",
        "Falls behind at rate",
        "Bottleneck there",
        "Server's CPU use there",
    ]
    groups: dict[tuple[int, str], list[Point]] = {}
    for point in points:
        groups.setdefault((point.cpus, point.server), []).append(point)
    return markdown_table(header, map(_server_line, groups.values()))


def publish(page: Path, data: Path) -> None:
    rates = [p for part in ("one-cpu", "two-cpus") for p in read_points(data / f"{part}.csv")]
    if rates:
        replies = _panels(rates, lambda p: (p.rate, p.outcome.replies_per_second))
        plots.draw_curves(data / "replies.svg", replies, _RATE_LABEL, "Replies per second")
        network = _panels(rates, lambda p: (p.rate, p.outcome.megabits_per_second))
        plots.draw_curves(data / "network.svg", network, _RATE_LABEL, "Network throughput, Mbit/s")
        cpu = _panels(rates, lambda p: (p.rate, p.outcome.server_cpu_us_per_reply))
        plots.draw_curves(data / "cpu.svg", cpu, _RATE_LABEL, "Server CPU per reply, µs")
        page.write_text(fill_page(page.read_text(), {"rates": rate_table(rates)}))
    if spins := read_points(data / "spin.csv"):
        cpu = _panels(spins, lambda p: (p.spin, p.outcome.server_cpu_us_per_reply))
        plots.draw_curves(data / "spin.svg", cpu, "SPIN", "Server CPU per reply, µs")
