"""The rows that measure servers, and their targets."""

from collections.abc import Callable, Mapping

import server_probes as probes
import servers
from model import (
    CPU_MICROSECONDS,
    KIB_EACH,
    OURS,
    P50,
    P99,
    P999,
    PER_CPU_SECOND,
    SLOW_PER_SECOND,
    SYSTEM_CALLS,
    USUAL_P99,
    Comparison,
    Probe,
    Row,
)
from serving import Server

OFFERED_RATE = 20_000

_LOOP = "io_uring loop"
_LIBRARY = "ukthreads, library"
_PEERS = {"nginx": servers.NGINX, "h2o": servers.H2O, "lighttpd": servers.LIGHTTPD}
_PEER_NAMES = tuple(_PEERS)
_ROOMY = ("nginx", "h2o")  # lighttpd cannot hold 15,000 connections on 20,000 descriptors.
_FILE_SERVERS = {OURS: servers.httpd(), **_PEERS}
_LOOPS = {_LOOP: servers.URING_LOOP, "multishot loop": servers.MULTISHOT_LOOP}
_LOOP_NAMES = tuple(_LOOPS)
_WITH_LOOPS = {**_FILE_SERVERS, **_LOOPS}


def _each(contenders: Mapping[str, Server], probe: Callable[[Server], Probe]) -> dict[str, Probe]:
    return {name: probe(server) for name, server in contenders.items()}


def _file_on(size: int, connections: int) -> str:
    file = f"{size // 1000} kB" if size % 1000 == 0 else f"{size}-byte"
    return f"{file} file on {connections:,} connections"


def _throughput(name: str, size: int, connections: int) -> Row:
    work = f"A {_file_on(size, connections)}"
    few = connections == 256
    seconds = 0.2 if few else 0.5
    return Row(
        name,
        _each(_WITH_LOOPS, lambda s: probes.light(s, size, connections, seconds=seconds)),
        (
            Comparison(work, PER_CPU_SECOND, _PEER_NAMES, 1.3),
            Comparison(f"{work}, against the loops", CPU_MICROSECONDS, _LOOP_NAMES, 1.1),
        ),
        rounds=21 if few else 9 if size == 128 else 3,
    )


def _pipelined() -> Row:
    def comparisons(work: str, subject: str) -> tuple[Comparison, Comparison]:
        return (
            Comparison(f"{work}, 16 pipelined", PER_CPU_SECOND, _PEER_NAMES, 5, subject=subject),
            Comparison(
                f"{work}, 16 pipelined, against the loops",
                CPU_MICROSECONDS,
                _LOOP_NAMES,
                1.8,
                subject=subject,
            ),
        )

    return Row(
        "http-pipelined",
        _each(
            {**_WITH_LOOPS, _LIBRARY: servers.UK_LIBRARY},
            lambda server: probes.light(server, 128, 64, pipeline=16, seconds=0.2),
        ),
        (
            *comparisons(f"A {_file_on(128, 64)}", OURS),
            *comparisons("The same from a library handler", _LIBRARY),
        ),
        rounds=11,
    )


def _key_values(command: str, pipeline: int) -> Row:
    contenders = _each(
        {OURS: servers.KV_SERVER, "redis-server": servers.REDIS},
        lambda server: probes.light(server, 128, 256, pipeline, command, seconds=0.2),
    )
    work = f"{command}, {pipeline} at a time"
    comparisons = [Comparison(work, PER_CPU_SECOND, ("redis-server",), 1.25)]
    if pipeline == 1 and command == "GET":  # No server can do much better than this.
        contenders[_LOOP] = probes.light(servers.URING_LOOP, 32, 256, seconds=0.2)
        floor = "The bare loop, answering HTTP with as many bytes"
        comparisons.append(Comparison(floor, PER_CPU_SECOND, ("redis-server",), subject=_LOOP))
    return Row(f"kv-{command.lower()}-{pipeline}", contenders, tuple(comparisons), rounds=15)


def _tail_latency(name: str, size: int, connections: int) -> Row:
    work = f"p99 for a {_file_on(size, connections)}"
    return Row(
        name,
        _each(_FILE_SERVERS, lambda s: probes.generated(s, size, connections, OFFERED_RATE)),
        (
            Comparison(work, P99, _PEER_NAMES, 1.0),
            Comparison("The usual p99 of the same", USUAL_P99, _PEER_NAMES),
        ),
        rounds=9 if size == 128 else 5,
    )


def _level_with_peers(name: str, work: str, contenders: Mapping[str, Probe]) -> Row:
    peers = tuple(peer for peer in contenders if peer != OURS)
    return Row(name, contenders, (Comparison(work, PER_CPU_SECOND, peers, 1.0),))


def _slow_neighbour(name: str, slow_path: str, handler: str) -> Row:
    def probe(server: Server) -> Probe:
        return probes.generated(server, 128, 64, rate=2_000, seconds=2, cpus=2, slow_path=slow_path)

    return Row(
        name,
        _each({OURS: servers.UK_NEIGHBOUR, "Go": servers.GO_HTTP_SERVER}, probe),
        (
            Comparison(f"p99 beside {handler}", P99, ("Go",), 1.0),
            Comparison("The same p99, against a fixed target", P99, target=1000),
            Comparison(f"Median beside {handler}", P50, ("Go",)),
            Comparison(f"p99.9 beside {handler}", P999, ("Go",)),
            Comparison("Requests that the slow handler answered", SLOW_PER_SECOND, ("Go",)),
        ),
    )


HTTP_ROWS = (
    _throughput("http-128", 128, 256),
    _throughput("http-10k", 10_000, 256),
    _throughput("http-128-c10k", 128, 9_500),
    _throughput("http-10k-c10k", 10_000, 9_500),
    _pipelined(),
    _level_with_peers(
        "http-epoll",
        "A 10 kB file, with httpd on epoll",
        _each(
            {**_FILE_SERVERS, OURS: servers.httpd("--reactor=epoll")},
            lambda server: probes.wrk(server, 10_000),
        ),
    ),
    _level_with_peers(
        "http-1m",
        "A 1 MiB file on 32 connections",
        _each(_FILE_SERVERS, lambda server: probes.wrk(server, 1 << 20, ["-c32"])),
    ),
    _level_with_peers(
        "http-close",
        "A 10 kB file, with a new connection each time",
        _each(_FILE_SERVERS, lambda s: probes.wrk(s, 10_000, ["-H", "Connection: close"])),
    ),
    _level_with_peers(
        "http-proxy",
        "Proxying a 10 kB reply",
        _each({OURS: servers.httpd(), "nginx": servers.NGINX}, lambda s: probes.proxied(s, 10_000)),
    ),
    Row(
        "http-syscalls",
        _each(
            {**_FILE_SERVERS, _LOOP: servers.URING_LOOP},
            lambda server: probes.system_calls(server, 10_000),
        ),
        (Comparison("System calls per request", SYSTEM_CALLS, (), 0.1, (*_PEERS, _LOOP)),),
        rounds=1,
    ),
    Row(
        "http-idle",
        _each(
            {name: _FILE_SERVERS[name] for name in (OURS, *_ROOMY)},
            lambda server: probes.beside_idle(server, 10_000, count=15_000),
        ),
        (
            Comparison("Memory of each of 15,000 idle connections", KIB_EACH, (), 1.5, _ROOMY),
            Comparison("A 10 kB file beside 15,000 idle connections", PER_CPU_SECOND, _ROOMY, 1.4),
        ),
        rounds=3,
    ),
)

KV_ROWS = tuple(_key_values(command, depth) for depth in (1, 16) for command in ("SET", "GET"))

LATENCY_ROWS = (
    _tail_latency("p99-128", 128, 256),
    _tail_latency("p99-10k", 10_000, 256),
    _tail_latency("p99-128-c10k", 128, 10_000),
    _tail_latency("p99-10k-c10k", 10_000, 10_000),
    Row(
        "one-connection",
        _each(_FILE_SERVERS, lambda server: probes.generated(server, 128, 1, seconds=0.2)),
        (
            Comparison("Median for a 128-byte file on one connection", P50, _PEER_NAMES),
            Comparison("p99 for a 128-byte file on one connection", P99, _PEER_NAMES),
        ),
    ),
)

NEIGHBOUR_ROWS = (
    _slow_neighbour("slow-neighbour", "/slow", "a handler that never yields"),
    _slow_neighbour("yielding-neighbour", "/yielding", "a handler that yields"),
)

IDLE_MEMORY = Row(
    "idle-memory",
    _each(
        {
            OURS: servers.httpd(),
            _LIBRARY: servers.hello(),
            "Go": servers.GO_HTTP_SERVER,
            **{name: _PEERS[name] for name in _ROOMY},
        },
        lambda server: probes.idle_memory(server, 10_000, count=9_500, idle_seconds=1),
    ),
    (
        Comparison("An idle connection to httpd", KIB_EACH, (), 1.5, _ROOMY),
        Comparison(
            "An idle connection to the library server", KIB_EACH, (), 1.5, ("Go",), _LIBRARY
        ),
    ),
    rounds=3,
)

ECHO = Row(
    "echo",
    _each(
        {
            OURS: servers.UK_ECHO,
            "Go": servers.GO_ECHO_SERVER,
            "State Threads": servers.STATE_THREADS_ECHO,
        },
        lambda server: probes.generated(server, 64, 256),
    ),
    (Comparison("Echo 64 bytes on 256 connections", PER_CPU_SECOND, ("Go", "State Threads")),),
)

SCALE_CONNECTIONS = Row(
    "scale-connections",
    {f"{n:,} connections": probes.generated(servers.httpd(), 128, n) for n in (10_000, 1_000)},
    (
        Comparison(
            "An httpd request, 10,000 connections",
            CPU_MICROSECONDS,
            ("1,000 connections",),
            subject="10,000 connections",
        ),
    ),
    rounds=3,
)

MALLOC_HTTPD = Row(
    "malloc-httpd",
    _each(
        {"mimalloc": servers.with_mimalloc(servers.httpd()), "glibc": servers.httpd()},
        lambda server: probes.wrk(server, 128),
    ),
    (Comparison("An httpd request", CPU_MICROSECONDS, ("glibc",), subject="mimalloc"),),
    rounds=3,
)
