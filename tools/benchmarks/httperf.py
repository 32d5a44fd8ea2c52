"""Runs httperf against a server, and says whether one of the two was saturated."""

from dataclasses import dataclass

from serving import HOST, Running
from workbench import find_number, run

CONNECTIONS = 3000
REQUESTS_EACH = 5
FILE_BYTES = 10_000

# A point keeps up if it reaches this part of the offered rate without an error.
_KEEPS_UP = 0.9
# A server that used this much of a CPU had no more to give: httperf spins on the other one.
_BUSY_PERCENT = 90


@dataclass(frozen=True)
class Outcome:
    replies_per_second: float
    megabits_per_second: float
    response_ms: float
    errors: float
    server_cpu_us_per_reply: float
    server_busy_percent: float

    def saturated(self, rate: int) -> str:
        """Which side failed to keep up with `rate` connections a second; empty if neither did."""
        if self.errors == 0 and self.replies_per_second >= _KEEPS_UP * rate * REQUESTS_EACH:
            return ""
        return "server" if self.server_busy_percent >= _BUSY_PERCENT else "httperf"


def parse(output: str, server_cpu_seconds: float) -> Outcome:
    # httperf's own reply rate is sampled every 5 s, which is longer than most runs.
    seconds = find_number(r"test-duration ([\d.]+) s", output)
    replies = find_number(r"^Total: .* replies (\d+)", output)
    good = find_number(r"2xx=(\d+)", output)
    return Outcome(
        replies_per_second=good / seconds,
        megabits_per_second=find_number(r"\(([\d.]+)\*10\^6 bps\)", output),
        response_ms=find_number(r"^Reply time \[ms\]: response ([\d.]+)", output),
        errors=find_number(r"^Errors: total (\d+)", output) + replies - good,
        server_cpu_us_per_reply=server_cpu_seconds / max(good, 1) * 1e6,
        server_busy_percent=server_cpu_seconds / seconds * 100,
    )


def measure(server: Running, rate: int, connections: int) -> Outcome:
    before = server.cpu_seconds()
    command = [
        "httperf",
        f"--server={HOST}",
        f"--port={server.port}",
        f"--uri={server.path}",
        f"--num-conns={connections}",
        f"--num-calls={REQUESTS_EACH}",
        f"--rate={rate}",
        "--timeout=5",
        # Sockets in TIME_WAIT would use up the loopback ports within a few runs.
        "--close-with-reset",
    ]
    return parse(run(command), server.cpu_seconds() - before)
