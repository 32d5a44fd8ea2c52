"""The rows that measure this checkout beside the baseline commit, and their target."""

from collections.abc import Callable

import servers
from model import CPU_MICROSECONDS, NANOSECONDS, OURS, Comparison, Metric, Probe, Row
from server_probes import generated
from thread_probes import google
from thread_rows import C_API, SCHED
from workbench import AT_BASELINE

_BASELINE = "baseline"
_TARGET = 1.05


def _row(
    name: str, work: str, metric: Metric, program: str, probe: Callable[[str], Probe], rounds: int
) -> Row:
    """Only two contenders, so that each measurement is next in time to one of the other's."""
    return Row(
        f"baseline-{name}",
        {OURS: probe(program), _BASELINE: probe(AT_BASELINE + program)},
        (Comparison(work, metric, (_BASELINE,), _TARGET),),
        rounds,
    )


def _threads(name: str, work: str, program: str, benchmark: str, cpus: int = 1) -> Row:
    return _row(name, work, NANOSECONDS, program, lambda p: google(p, benchmark, cpus), rounds=15)


def _requests(name: str, work: str, program: str, connections: int, cpus: int = 1) -> Row:
    def probe(built: str) -> Probe:
        server = servers.httpd(program=built) if program == servers.HTTPD else servers.hello(built)
        return generated(server, 128, connections, cpus=cpus)

    return _row(name, work, CPU_MICROSECONDS, program, probe, rounds=9)


THREAD_ROWS = (
    _threads("yield", "Yield among 10 threads", SCHED, "Yield/10"),
    _threads("yield-c", "Yield through the C API", C_API, "Yield/10"),
    _threads("hand-off", "Channel hand-off", SCHED, "ChannelHandOff/1"),
    _threads("hand-off-condition", "Condition variable hand-off", SCHED, "ConditionHandOff/1"),
    _threads("hand-off-cross", "Channel hand-off across 2 CPUs", SCHED, "ChannelHandOff/2", 2),
    _threads("spawn", "Spawn and join", SCHED, "SpawnJoin"),
    _threads("spawn-c", "Spawn and join through the C API", C_API, "SpawnJoin"),
)

SERVER_ROWS = (
    _requests("httpd-1", "httpd, one connection", servers.HTTPD, 1),
    _requests("httpd-256", "httpd, 256 connections", servers.HTTPD, 256),
    _requests("httpd-9500", "httpd, 9,500 connections", servers.HTTPD, 9_500),
    _requests("httpd-2-cpus", "httpd, 256 connections, 2 CPUs", servers.HTTPD, 256, cpus=2),
    _requests("library-1", "The library server, one connection", servers.HELLO, 1),
    _requests("library-256", "The library server, 256 connections", servers.HELLO, 256),
    _requests("library-9500", "The library server, 9,500 connections", servers.HELLO, 9_500),
)
