"""Starts a server on a loopback port for one measurement, watches it, and stops it."""

import http.client
import os
import signal
import socket
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from workbench import BenchError, Command, Workbench, find_number, pinned

HOST = "127.0.0.1"
_START_SECONDS = 10


@dataclass(frozen=True)
class Launch:
    """What one start of a server is to do."""

    bench: Workbench
    port: int
    file: Path  # The one file that will be asked for.
    cpus: int
    upstream_port: int | None  # Set for a proxy.

    def write_config(self, text: str) -> Path:
        path = self.bench.scratch / f"{self.port}.conf"
        path.write_text(text)
        return path


@dataclass(frozen=True)
class Server:
    command: Callable[[Launch], Command]
    programs: tuple[str, ...] = ()  # What must be built for it.
    speaks_http: bool = True
    fixed_body: bytes | None = None  # What it answers with, if not the file.
    path: str | None = None  # What to ask for, if not the file.


@dataclass(frozen=True)
class Running:
    pid: int
    port: int
    path: str
    body: bytes  # Of the right reply to `path`.

    @property
    def url(self) -> str:
        return f"http://{HOST}:{self.port}{self.path}"

    def cpu_seconds(self) -> float:
        """User and system time of the server and its living children, to the nanosecond."""
        total = 0.0
        for pid in self._family():
            with suppress(OSError):
                total += time.clock_gettime(~pid << 3 | 2)  # As clock_getcpuclockid(3) makes it.
        return total

    def memory_kib(self) -> float:
        """Resident memory and page tables."""
        status = Path(f"/proc/{self.pid}/status").read_text()
        return find_number(r"VmRSS:\s*(\d+)", status) + find_number(r"VmPTE:\s*(\d+)", status)

    def _family(self) -> Iterator[int]:
        for entry in os.listdir("/proc"):
            with suppress(OSError):
                if entry.isdigit() and os.getpgid(int(entry)) == self.pid:
                    yield int(entry)


def _free_port() -> int:
    with socket.create_server((HOST, 0)) as listener:
        return int(listener.getsockname()[1])


def _await_listener(process: subprocess.Popen[bytes], port: int) -> bool:
    deadline = time.monotonic() + _START_SECONDS
    while process.poll() is None and time.monotonic() < deadline:
        with suppress(ConnectionRefusedError), socket.create_connection((HOST, port)):
            return True
        time.sleep(0.005)
    return False


def _check_reply(running: Running) -> None:
    """A server that answers fast and wrongly must not win."""
    try:
        with closing(http.client.HTTPConnection(HOST, running.port, timeout=10)) as connection:
            connection.request("GET", running.path)
            reply = connection.getresponse()
            if reply.status != 200 or reply.read() != running.body:
                raise BenchError(f"{running.url} has the wrong reply (status {reply.status})")
    except (OSError, http.client.HTTPException) as error:
        raise BenchError(f"{running.url}: {error!r}") from None


def _stop(process: subprocess.Popen[bytes]) -> None:
    for number in (signal.SIGTERM, signal.SIGKILL):
        with suppress(ProcessLookupError):
            os.killpg(process.pid, number)
        with suppress(subprocess.TimeoutExpired):
            process.wait(timeout=0.5)
    process.wait()


@contextmanager
def serve(
    bench: Workbench,
    server: Server,
    size: int,
    cpus: list[int] | None = None,
    upstream: Running | None = None,
) -> Iterator[Running]:
    """Serves a file of `size` bytes, by default from the server's CPU."""
    cpus = cpus or bench.cpus(1)
    launch = Launch(
        bench, _free_port(), bench.file(size), len(cpus), upstream.port if upstream else None
    )
    command = server.command(launch)
    log = bench.scratch / f"{launch.port}.log"
    with log.open("wb") as output:
        process = subprocess.Popen(
            pinned(cpus, command),
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
    try:
        if not _await_listener(process, launch.port):
            raise BenchError(f"{command[0]} did not start")
        body = server.fixed_body or launch.file.read_bytes()
        running = Running(process.pid, launch.port, server.path or f"/{launch.file.name}", body)
        if server.speaks_http:
            _check_reply(running)
        yield running
        if process.poll() is not None:
            raise BenchError(f"{command[0]} ended under load with status {process.returncode}")
    except BenchError as error:
        raise BenchError(f"{error}\nThe server's log:\n{log.read_text()[-1000:]}") from None
    finally:
        _stop(process)
