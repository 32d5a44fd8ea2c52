"""Starts the real httpd on loopback, and talks to it byte by byte."""

import os
import re
import resource
import socket
import subprocess
import sys
import tempfile
import threading
import time
import unittest
from pathlib import Path

HTTPD = os.path.abspath(os.environ.get("HTTPD", "httpd/httpd"))
NGINX = os.path.abspath("external/unpacked/bin/nginx")

# How long anything may take before a test fails. No test waits this long when it passes.
PATIENCE = 30

FORMS = {
    "io_uring": ["--reactor=io_uring", "--cpu_vps=2"],
    "epoll": ["--reactor=epoll", "--cpu_vps=1"],
    "poll": ["--reactor=poll", "--cpu_vps=8"],
    "net_vp": ["--reactor=epoll", "--cpu_vps=2", "--net_vps=1", "--io_vps=1", "--wait_vps=1",
               "--spin=2"],
    "uk_set": ["--model=uk_set", "--cpu_vps=2"],
    "pthread": ["--model=pthread"],
}

SANITIZED = re.search(rb"__[at]san_init", Path(HTTPD).read_bytes()) is not None


def in_forms(base):
    """Replaces a test class by one for each form: under a sanitizer, for each kind of thread."""
    for name in ("io_uring", "pthread") if SANITIZED else FORMS:
        title = f"{base.__name__}_{name}"
        setattr(sys.modules[base.__module__], title, type(title, (base,), {"form": name}))


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise AssertionError("the condition never held")
        time.sleep(0.01)
    return result


class Message:
    """A request or a response. Field names are in lower case."""

    def __init__(self, head):
        self.line, *lines = head.decode("latin-1").split("\r\n")
        self.fields = [(name.lower(), value.strip())
                       for name, value in (line.split(":", 1) for line in lines)]
        self.status = int(self.line.split()[1]) if self.line.startswith("HTTP/1.") else None
        self.body = b""

    def __getitem__(self, name):
        values = [value for key, value in self.fields if key == name]
        return ", ".join(values) if values else None


class Peer:
    """Either end of a connection."""

    def __init__(self, connected):
        self.socket = connected
        self.socket.settimeout(PATIENCE)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.reader = self.socket.makefile("rb")

    def close(self):
        self.reader.close()
        self.socket.close()

    def send(self, data):
        self.socket.sendall(data.encode() if isinstance(data, str) else data)
        return self

    def ask(self, target, *fields, method="GET"):
        return self.send("\r\n".join([f"{method} {target} HTTP/1.1", "Host: h", *fields, "", ""]))

    def read(self, size):
        data = self.reader.read(size)
        if len(data) < size:
            raise EOFError(f"closed after {len(data)} of {size} bytes")
        return data

    def line(self):
        line = self.reader.readline()
        if not line.endswith(b"\r\n"):
            raise EOFError(f"closed after {line!r}")
        return line[:-2]

    def head(self):
        return Message(b"\r\n".join(iter(self.line, b"")))

    def chunk(self):
        data = self.read(int(self.line(), 16))
        assert self.line() == b""
        return data

    def message(self):
        message = self.head()
        if message.status in (204, 304):
            pass
        elif message["transfer-encoding"] == "chunked":
            message.body = b"".join(iter(self.chunk, b""))
        elif message["content-length"]:
            message.body = self.read(int(message["content-length"]))
        elif message.status:
            message.body = self.rest()
        return message

    def get(self, target, *fields, method="GET"):
        self.ask(target, *fields, method=method)
        return self.head() if method == "HEAD" else self.message()

    def rest(self):
        """Everything up to an orderly close. A reset raises."""
        return self.reader.read()


class Server:
    def __init__(self, *flags, descriptors=None, **popen):
        def limit():
            resource.setrlimit(resource.RLIMIT_NOFILE, descriptors)

        self._stderr = tempfile.NamedTemporaryFile()
        self._suppressions = tempfile.NamedTemporaryFile(buffering=0)
        if descriptors:
            # UndefinedBehaviorSanitizer opens a pipe to check an object's type. If no descriptor is
            # free for that, it calls the object invalid.
            self._suppressions.write(b"vptr:*\n")
            options = f"suppressions={self._suppressions.name}"
            popen["env"] = {**popen.get("env", os.environ), "UBSAN_OPTIONS": options}
        self.process = subprocess.Popen([HTTPD, "--port=0", *flags], stderr=self._stderr,
                                        preexec_fn=limit if descriptors else None, **popen)
        found = wait_until(self._announcement)
        self.url, self.host, self.port = found[1], found[2].strip("[]"), int(found[3])

    def _announcement(self):
        if self.process.poll() is not None:
            if "io_uring" in self.stderr() and "--reactor=io_uring" in self.process.args:
                raise unittest.SkipTest(self.stderr())
            raise AssertionError(self.stderr())
        return re.search(r"(http://(\S+):(\d+))/?\s", self.stderr())

    def stderr(self):
        return Path(self._stderr.name).read_text(errors="replace")

    def connect(self):
        return Peer(socket.create_connection((self.host, self.port), PATIENCE))

    def get(self, target, *fields, method="GET"):
        peer = self.connect()
        try:
            return peer.get(target, *fields, method=method)
        finally:
            peer.close()

    def metric(self, name):
        """The sum of the samples that start with `name`. Needs --metrics_path=/metrics."""
        lines = self.get("/metrics").body.decode().splitlines()
        values = [float(line.split()[-1]) for line in lines if line.startswith(name)]
        assert values, f"no metric {name}"
        return sum(values)

    def proc(self, name):
        return Path(f"/proc/{self.process.pid}/{name}")

    def stop(self):
        """Every test ends here, so every test sees a crash, a hang or a sanitizer's report."""
        self.process.terminate()
        try:
            status = self.process.wait(PATIENCE)
            assert status == 0, f"httpd ended with {status}:\n{self.stderr()}"
        finally:
            self.process.kill()
            self._stderr.close()
            self._suppressions.close()


class Case(unittest.TestCase):
    """Has a root folder that holds `f`, a file of ten bytes."""

    form = None

    def setUp(self):
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        self.folder.chmod(0o755)
        self.root = self.folder / "root"
        self.write("f", b"0123456789")

    def write(self, name, content):
        path = self.root / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
        return path

    def write_sparse(self, name, size):
        path = self.write(name, b"")
        os.truncate(path, size)
        return path

    def start(self, *flags, **options):
        server = Server(f"--root={self.root}", *FORMS.get(self.form, []), *flags, **options)
        self.addCleanup(server.stop)
        return server

    def connect(self, server):
        peer = server.connect()
        self.addCleanup(peer.close)
        return peer

    def in_background(self, function):
        thread = threading.Thread(target=function, daemon=True)
        thread.start()
        self.addCleanup(thread.join, PATIENCE)
        return thread

    def expect(self, response, status, body=None):
        self.assertEqual(response.status, status, response.body[:200])
        if body is not None:
            self.assertTrue(response.body == body, response.body[:200])
        return response

    def expect_refusal(self, peer, status):
        self.assertEqual(self.expect(peer.message(), status)["connection"], "close")
        self.assertEqual(peer.rest(), b"")
