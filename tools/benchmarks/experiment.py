"""Runs the httperf experiment, and writes the data, table and plots of docs/experiment.md."""

import argparse
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import httperf
import servers
from experiment_data import Point, median_outcome, write_points
from experiment_page import CLASSIC_RATE, COMPARED_RATE, publish
from httperf import Outcome
from serving import Running, Server, serve
from workbench import ROOT, Workbench, build, open_workbench, run_main

PAGE = ROOT / "docs/experiment.md"
DATA = ROOT / "docs/experiment"

# The rates after the classic one. The climb ends once every server has fallen behind at two.
RATES = (1000, 2000, 3000, 4000, 6000, 8000, 12_000, 16_000, 24_000, 32_000, 48_000)
SPINS = (0, 1, 4, 16)
ROUNDS = 3

# The experiment is about threads that block, so these do not rest.
_UK_FORMS = {
    "uk": ("--rest=false",),
    "uk, poll net_vp": ("--rest=false", "--reactor=poll", "--net_vps=1"),
}


def _servers(cpus: int) -> dict[str, Server]:
    return {
        **{name: servers.httpd(*flags) for name, flags in _UK_FORMS.items()},
        # The acceptor's cpu_vp comes on top, so that connections have as many as in `uk`.
        "uk_set": servers.httpd("--model=uk_set", "--rest=false", f"--cpu_vps={cpus + 1}"),
        "pthread": servers.httpd("--model=pthread"),
        "State Threads": servers.STATE_THREADS,
        "Apache prefork": servers.APACHE_PREFORK,
        "Apache event": servers.APACHE_EVENT,
    }


@contextmanager
def _serve_all(
    bench: Workbench, contenders: Mapping[str, Server], cpus: int
) -> Iterator[dict[str, Running]]:
    with ExitStack() as stack:
        yield {
            name: stack.enter_context(serve(bench, server, httperf.FILE_BYTES, bench.cpus(cpus)))
            for name, server in contenders.items()
        }


def _side_by_side(running: Mapping[str, Running], rate: int, count: int) -> dict[str, Outcome]:
    """All servers at once, each with its own httperf. Only for a rate that leaves them idle."""
    with ThreadPoolExecutor(len(running)) as pool:
        outcomes = pool.map(lambda server: httperf.measure(server, rate, count), running.values())
        return {name: median_outcome([outcome]) for name, outcome in zip(running, outcomes)}


def _in_turn(
    running: Mapping[str, Running], rate: int, count: int, rounds: int
) -> dict[str, Outcome]:
    taken = [
        {name: httperf.measure(server, rate, count) for name, server in running.items()}
        for _ in range(rounds)
    ]
    return {name: median_outcome([outcomes[name] for outcomes in taken]) for name in running}


def _reported(point: Point) -> Point:
    outcome = point.outcome
    print(
        f"    {point.server:16}{outcome.replies_per_second:9,.0f} replies/s"
        f"{outcome.server_cpu_us_per_reply:7.1f} µs each{outcome.errors:6.0f} errors"
        + (f"  {point.saturated} saturated" if point.saturated else "")
    )
    return point


def climb(bench: Workbench, cpus: int, count: int) -> Iterator[Point]:
    """The classic rate, then ever higher ones."""
    with _serve_all(bench, _servers(cpus), cpus) as running:
        rates_all_behind = 0
        for rate in (CLASSIC_RATE, *RATES):
            print(f"  {rate:,} connections a second", flush=True)
            if rate == CLASSIC_RATE:
                outcomes = _side_by_side(running, rate, count)
            else:
                # The slow rates take longest and vary least.
                outcomes = _in_turn(running, rate, count, ROUNDS if rate > COMPARED_RATE else 1)
            points = [_reported(Point(name, cpus, rate, 0, o)) for name, o in outcomes.items()]
            yield from points
            rates_all_behind += all(point.saturated for point in points)
            if rates_all_behind == 2:
                return


def vary_spin(bench: Workbench, count: int) -> Iterator[Point]:
    settings = {f"{form} {spin}": (form, spin) for form in _UK_FORMS for spin in SPINS}
    contenders = {
        name: servers.httpd(*_UK_FORMS[form], f"--spin={spin}")
        for name, (form, spin) in settings.items()
    }
    for cpus in (1, 2):
        print(f"  SPIN {SPINS}, CPUs: {cpus}", flush=True)
        with _serve_all(bench, contenders, cpus) as running:
            for name, outcome in _in_turn(running, COMPARED_RATE, count // 3, ROUNDS).items():
                form, spin = settings[name]
                yield _reported(Point(form, cpus, COMPARED_RATE, spin, outcome))


PARTS: dict[str, Callable[[Workbench, int], Iterator[Point]]] = {
    "one-cpu": lambda bench, count: climb(bench, 1, count),
    "two-cpus": lambda bench, count: climb(bench, 2, count),
    "spin": vary_spin,
}


def main() -> int:
    parser = argparse.ArgumentParser(prog="tools/experiment", description=__doc__)
    add = parser.add_argument
    add("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; by default all")
    add("--quick", action="store_true", help="a tenth of the connections, and write nothing")
    add("--build-only", action="store_true", help="build the servers, and stop")
    add("--redraw", action="store_true", help="measure nothing; write the page from the CSV files")
    arguments = parser.parse_args()
    if arguments.redraw:
        if arguments.parts or arguments.quick or arguments.build_only:
            parser.error("--redraw takes no parts and no other option")
        publish(PAGE, DATA)
        print("Wrote the plots and the table.")
        return 0
    parts = arguments.parts or list(PARTS)
    if unknown := set(parts) - PARTS.keys():
        parser.error(f"there is no part '{unknown.pop()}'; the parts are {', '.join(PARTS)}")

    build({program for server in _servers(1).values() for program in server.programs})
    if arguments.build_only:
        return 0
    with open_workbench() as bench:
        for place, part in enumerate(parts, 1):
            print(f"[{place}/{len(parts)}] {part}", flush=True)
            points = list(PARTS[part](bench, httperf.CONNECTIONS // (10 if arguments.quick else 1)))
            if not arguments.quick:
                DATA.mkdir(exist_ok=True)
                write_points(DATA / f"{part}.csv", points)
                publish(PAGE, DATA)
                print(f"Wrote {(DATA / part).relative_to(ROOT)}.csv, the plots and the table.")
    return 0


if __name__ == "__main__":
    run_main("tools/experiment", main)
