"""Measures a server: as a rule it gets one CPU and its client the other."""

import json
import socket
import struct
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager

from model import (
    BUSY_PERCENT,
    CPU_MICROSECONDS,
    KIB_EACH,
    P50,
    P99,
    P999,
    PER_CPU_SECOND,
    PER_SECOND,
    SLOW_PER_SECOND,
    SYSTEM_CALLS,
    USUAL_P99,
    Figures,
    Probe,
)
from servers import URING_LOOP
from serving import HOST, Running, Server, serve
from workbench import BenchError, Workbench, find_number, pinned, program_path, run

LOAD_GENERATOR = "//tools/benchmarks:load_generator"
LIGHT_CLIENT = "//tools/benchmarks:light_client"

_IDLE_BATCH = 250  # Connections that open, and have a request in flight, at once.
_WRK_REPORT = """
function done(summary, latency)
  local e = summary.errors
  io.write(string.format(
    '{"requests": %d, "seconds": %f, "p50_us": %f, "p99_us": %f, "errors": %d}\\n',
    summary.requests, summary.duration / 1e6, latency:percentile(50), latency:percentile(99),
    e.connect + e.read + e.write + e.status + e.timeout))
end
"""


def _figures(report: dict[str, float]) -> Figures:
    return {
        PER_CPU_SECOND: report["requests"] / report["cpu_seconds"],
        CPU_MICROSECONDS: report["cpu_seconds"] / report["requests"] * 1e6,
        PER_SECOND: report["requests"] / report["seconds"],
        BUSY_PERCENT: report["cpu_seconds"] / report["seconds"] * 100,
        P50: report["p50_us"],
        P99: report["p99_us"],
    }


def parse_wrk(output: str) -> dict[str, float]:
    report: dict[str, float] = json.loads(output.splitlines()[-1])
    if report["errors"] or not report["requests"]:
        raise BenchError(f"wrk saw errors, or no reply:\n{output}")
    return report


def _wrk(
    bench: Workbench, running: Running, options: Sequence[str] = (), under: Sequence[str] = ()
) -> dict[str, float]:
    script = bench.scratch / "report.lua"
    script.write_text(_WRK_REPORT)
    before = running.cpu_seconds()
    output = run([*under, "wrk", "-t1", "-c256", "-d1s", "-s", script, *options, running.url])
    return {"cpu_seconds": running.cpu_seconds() - before, **parse_wrk(output)}


def wrk(server: Server, size: int, options: Sequence[str] = ()) -> Probe:
    """A second of wrk, over 256 connections unless `options` say otherwise."""

    def measure(bench: Workbench) -> Figures:
        with serve(bench, server, size) as running:
            return _figures(_wrk(bench, running, options))

    return Probe(measure, server.programs)


def proxied(server: Server, size: int) -> Probe:
    """The server as a proxy. Its upstream is the cheapest that there is, and shares wrk's CPU."""

    def measure(bench: Workbench) -> Figures:
        with serve(bench, URING_LOOP, size, cpus=[bench.client_cpu]) as upstream:
            with serve(bench, server, size, upstream=upstream) as running:
                return _figures(_wrk(bench, running))

    return Probe(measure, server.programs + URING_LOOP.programs)


def system_calls(server: Server, size: int) -> Probe:
    """Counts by a tracepoint. strace would slow the server, and so enlarge its batches."""

    def measure(bench: Workbench) -> Figures:
        counts = bench.scratch / "perf.csv"
        with serve(bench, server, size) as running:
            perf = ["perf", "stat", "-x,", "-e", "raw_syscalls:sys_enter", "-o", str(counts)]
            try:
                report = _wrk(bench, running, under=[*perf, "-p", str(running.pid), "--"])
            except BenchError as error:
                raise BenchError(f"{error}\nCounting system calls needs root.") from None
        calls = find_number(r"^(\d+),,raw_syscalls", counts.read_text())
        return {SYSTEM_CALLS: calls / report["requests"]}

    return Probe(measure, server.programs)


def generated(
    server: Server,
    size: int,
    connections: int,
    rate: int = 0,
    seconds: float = 0.5,
    cpus: int = 1,
    slow_path: str = "",
) -> Probe:
    """Our load generator, at a fixed rate or else as fast as replies come.

    A server with two CPUs shares them with the generator, which then sleeps instead of spinning.
    With `slow_path`, one more connection asks for that back to back.
    """

    def measure(bench: Workbench) -> Figures:
        with serve(bench, server, size, bench.cpus(cpus)) as running:
            command = [
                str(program_path(LOAD_GENERATOR)),
                f"--port={running.port}",
                f"--server_pid={running.pid}",
                f"--path={running.path}" if server.speaks_http else f"--echo_bytes={size}",
                f"--connections={connections}",
                f"--rate={rate}",
                f"--seconds={seconds}",
                f"--slow_path={slow_path}",
            ]
            if cpus > 1:
                command = pinned(bench.cpus(cpus), [*command, "--sleep"])
            report = json.loads(run(command))
        return {
            **_figures(report),
            USUAL_P99: report["usual_p99_us"],
            P999: report["p999_us"],
            SLOW_PER_SECOND: report["slow_requests"] / report["seconds"],
        }

    return Probe(measure, (*server.programs, LOAD_GENERATOR))


def light(
    server: Server,
    size: int,
    connections: int,
    pipeline: int = 1,
    command: str = "",
    seconds: float = 0.3,
) -> Probe:
    """Our light client. It asks for the file, or else sends `command` in the Redis protocol."""

    def measure(bench: Workbench) -> Figures:
        with serve(bench, server, size) as running:
            client = [
                str(program_path(LIGHT_CLIENT)),
                f"--port={running.port}",
                f"--server_pid={running.pid}",
                f"--command={command}" if command else f"--path={running.path}",
                f"--connections={connections}",
                f"--pipeline={pipeline}",
                f"--seconds={seconds}",
            ]
            return _figures(json.loads(run(client)))

    return Probe(measure, (*server.programs, LIGHT_CLIENT))


def _fetch_on_each(connections: Sequence[socket.socket], path: str, body: bytes) -> None:
    request = f"GET {path} HTTP/1.1\r\nHost: {HOST}\r\n\r\n".encode()
    for connection in connections:
        connection.sendall(request)
    for connection in connections:
        reply = b""
        while not reply.endswith(body):
            if not (piece := connection.recv(65536)):
                raise BenchError("the server closed a keep-alive connection")
            reply += piece


def _connect(port: int) -> socket.socket:
    connection = socket.socket()
    connection.settimeout(10)
    # Closing sends a reset, which leaves nothing in TIME_WAIT for the next measurement.
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    connection.connect((HOST, port))
    return connection


@contextmanager
def _idle_connections(running: Running, count: int) -> Iterator[None]:
    """Holds `count` connections that have each made a request. All must be alive after."""
    with ExitStack() as stack:
        batches: list[list[socket.socket]] = []
        try:
            for first in range(0, count, _IDLE_BATCH):
                size = min(_IDLE_BATCH, count - first)
                opened = [stack.enter_context(_connect(running.port)) for _ in range(size)]
                _fetch_on_each(opened, running.path, running.body)
                batches.append(opened)
            yield
            for opened in batches:
                _fetch_on_each(opened, running.path, running.body)
        except OSError as error:
            raise BenchError(f"with {sum(map(len, batches))} connections: {error}") from None


def beside_idle(server: Server, size: int, count: int) -> Probe:
    """The memory of `count` idle connections, and wrk beside them."""

    def measure(bench: Workbench) -> Figures:
        with serve(bench, server, size) as running:
            before = running.memory_kib()
            with _idle_connections(running, count):
                kib_each = (running.memory_kib() - before) / count
                return {**_figures(_wrk(bench, running)), KIB_EACH: kib_each}

    return Probe(measure, server.programs)


def idle_memory(server: Server, size: int, count: int, idle_seconds: float) -> Probe:
    """The memory of `count` connections, once the last has been idle for `idle_seconds`."""

    def measure(bench: Workbench) -> Figures:
        with serve(bench, server, size) as running:
            before = running.memory_kib()
            with _idle_connections(running, count):
                time.sleep(idle_seconds)
                return {KIB_EACH: (running.memory_kib() - before) / count}

    return Probe(measure, server.programs)
