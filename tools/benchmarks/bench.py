"""Measures ukthreads beside its peers, and writes docs/performance.md and docs/benchmarks.md."""

import argparse
import sys
import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

import baseline
import baseline_rows
import overview
import server_rows
import tables
import thread_rows
from model import BUSY_PERCENT, OURS, P99, PER_SECOND, Figures, Row
from results import Results, summarize
from workbench import (
    AT_BASELINE,
    ROOT,
    BenchError,
    Workbench,
    build,
    describe_machine,
    open_workbench,
    run_main,
)

OVERVIEW_PAGE = ROOT / "docs/performance.md"
TABLES_PAGE = ROOT / "docs/benchmarks.md"
DATA = ROOT / "docs/performance"


@dataclass(frozen=True)
class Section:
    """One of the full tables."""

    name: str
    subject: str
    rows: Sequence[Row]
    plotted: bool = True


SECTIONS = (
    Section("threads", OURS, (*thread_rows.THREAD_ROWS, server_rows.ECHO)),
    Section("http", "httpd", server_rows.HTTP_ROWS),
    Section("kv", "kv_server", server_rows.KV_ROWS),
    Section("latency", "httpd", server_rows.LATENCY_ROWS),
    Section("neighbour", OURS, server_rows.NEIGHBOUR_ROWS, False),
    Section("idle", OURS, (server_rows.IDLE_MEMORY,), False),
    Section("baseline-threads", "This checkout", baseline_rows.THREAD_ROWS, False),
    Section("baseline-servers", "This checkout", baseline_rows.SERVER_ROWS, False),
    Section("locks", "interpose_locks", thread_rows.LOCK_ROWS, False),
    Section("scale", "Cost", (*thread_rows.SCALE_ROWS, server_rows.SCALE_CONNECTIONS), False),
    Section("malloc", "mimalloc", (*thread_rows.MALLOC_ROWS, server_rows.MALLOC_HTTPD), False),
)
ROWS = tuple(row for section in SECTIONS for row in section.rows)


def select_rows(patterns: Sequence[str]) -> list[Row]:
    """The rows that any pattern names, by their own name or their table's; with none, all."""
    chosen = set()
    for pattern in patterns or ["*"]:
        matched = {
            row.name
            for section in SECTIONS
            for row in section.rows
            if fnmatchcase(row.name, pattern) or section.name == pattern
        }
        if not matched:
            raise BenchError(f"there is no row '{pattern}'; --list shows them")
        chosen |= matched
    return [row for row in ROWS if row.name in chosen]


def measure_row(bench: Workbench, row: Row, names: Sequence[str], rounds: int) -> Results:
    """Each round starts one contender later, so that none always runs after the same other."""
    samples: dict[str, list[Figures]] = defaultdict(list)
    for first in range(rounds):
        for turn in range(len(names)):
            name = names[(first + turn) % len(names)]
            try:
                samples[name].append(row.probes[name].measure(bench))
            except BenchError as error:
                raise BenchError(f"{name}: {error}") from None
    wanted = {comparison.metric for comparison in row.comparisons}
    machine = describe_machine()
    return Results(
        summarize(row.name, name, metric, [figures[metric] for figures in taken], machine)
        for name, taken in samples.items()
        for metric in taken[0]
        # A server's figures also fill the table of what its client saw.
        if metric in wanted or (P99 in taken[0] and metric in (PER_SECOND, P99, BUSY_PERCENT))
    )


def print_row(row: Row, results: Results) -> None:
    for comparison in row.comparisons:
        _, _, *verdict = tables.comparison_cells(row, comparison, results)
        print(f"  {comparison.work}:", "; ".join(filter(None, verdict)))
        for name in comparison.contenders:
            if result := results.find(row.name, name, comparison.metric):
                spread = f"{tables.number(result.lowest)} to {tables.number(result.highest)}"
                median = f"{tables.number(result.median):>9} {comparison.metric.unit}"
                print(f"    {name:22}{median}  ({spread})")


def record(measured: Results) -> Results:
    """Stores the rows that were measured, and returns them together with all the others."""
    DATA.mkdir(exist_ok=True)
    results = Results.read(DATA / "results.csv").updated_by(measured)
    results.write(DATA / "results.csv")
    return results


def publish(results: Results) -> None:
    import plots  # Matplotlib takes a second to load, which a quick run can do without.

    blocks = {s.name: tables.comparison_table(s.rows, results, s.subject) for s in SECTIONS}
    blocks["clients"] = tables.client_table(server_rows.HTTP_ROWS, results)
    blocks["targets"] = tables.targets_met(ROWS, results)
    standings = overview.standings(overview.HEADLINES, ROWS, results)
    opening = {
        "overview": overview.table(standings),
        "machine": f"The figures are medians, measured on {' and on '.join(results.machines())}.",
    }
    for page, its_blocks in ((OVERVIEW_PAGE, opening), (TABLES_PAGE, blocks)):
        page.write_text(tables.fill_page(page.read_text(), its_blocks))
    plots.draw_overview(DATA / "overview.svg", standings)
    for section in SECTIONS:
        if section.plotted:
            plots.draw_comparisons(DATA / f"{section.name}.svg", section.rows, results)
    print(f"Wrote {OVERVIEW_PAGE.name}, {TABLES_PAGE.name} and their plots. {blocks['targets']}")


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="tools/bench", description=__doc__)
    add = parser.add_argument
    add("rows", nargs="*", metavar="ROW", help="a row, a table, or a glob; by default every row")
    add("--list", action="store_true", help="show the rows")
    add("--quick", action="store_true", help="one round, and leave the pages alone")
    add("--ours", action="store_true", help="leave out the peers, and leave the pages alone")
    add("--print", action="store_true", help="only print the results, and leave the pages alone")
    add("--rounds", type=int, metavar="N", help="instead of each row's own number of rounds")
    add(
        "--baseline",
        default=baseline.RELEASE,
        metavar="COMMIT",
        help="for the baseline rows, instead of the last release; leaves the pages alone",
    )
    add("--build-only", action="store_true", help="build what the rows need, and stop")
    add("--redraw", action="store_true", help="measure nothing; write the pages from results.csv")
    arguments = parser.parse_args()
    if arguments.redraw and len(sys.argv) > 2:
        parser.error("--redraw takes no rows and no other option")
    if arguments.rounds is not None and arguments.rounds < 1:
        parser.error("--rounds must be at least 1")
    return arguments


def main() -> int:
    arguments = parse_arguments()
    if arguments.redraw:
        if not (DATA / "results.csv").exists():
            raise BenchError(f"there is no results.csv in {DATA} to redraw from")
        publish(Results.read(DATA / "results.csv"))
        return 0
    rows = select_rows(arguments.rows)
    if arguments.list:
        for section in SECTIONS:
            print(f"{section.name}:")
            for row in section.rows:
                print(f"  {row.name:30}{row.comparisons[0].work}")
        return 0

    def contenders(row: Row) -> list[str]:
        subjects = {comparison.subject for comparison in row.comparisons}
        return [name for name in row.probes if name in subjects or not arguments.ours]

    def programs(row: Row) -> set[str]:
        return {program for name in contenders(row) for program in row.probes[name].programs}

    def of_baseline(row: Row) -> set[str]:
        return {p.removeprefix(AT_BASELINE) for p in programs(row) if p.startswith(AT_BASELINE)}

    tree, failed = None, []
    if labels := {label for row in rows for label in of_baseline(row)}:
        try:
            tree = baseline.prepare(arguments.baseline, labels)
        except BenchError as error:
            if arguments.build_only or all(map(of_baseline, rows)):
                raise
            print(f"Skipping the baseline rows: {error}", file=sys.stderr)
            failed = [row.name for row in rows if of_baseline(row)]
            rows = [row for row in rows if not of_baseline(row)]
    build({p for row in rows for p in programs(row) if not p.startswith(AT_BASELINE)})
    if arguments.build_only:
        return 0

    measured = Results()
    with open_workbench(tree) as bench:
        start = time.monotonic()
        for place, row in enumerate(rows, 1):
            print(f"[{place}/{len(rows)}, {time.monotonic() - start:.0f} s] {row.name}", flush=True)
            rounds = arguments.rounds or (1 if arguments.quick else row.rounds)
            try:
                measured = measured.updated_by(measure_row(bench, row, contenders(row), rounds))
                print_row(row, measured)
            except BenchError as error:
                print(f"  failed: {error}", file=sys.stderr)
                failed.append(row.name)
    other_baseline = tree is not None and tree.name != baseline.RELEASE
    if not (arguments.quick or arguments.ours or arguments.print or other_baseline):
        publish(record(measured))
    if failed:
        raise BenchError(f"these rows failed and were not updated: {' '.join(failed)}")
    return 0


if __name__ == "__main__":
    run_main("tools/bench", main)
