"""Command lines that were written for a released httpd still work. See released/README.md."""

import http.client
import re
import select
import signal
import socket
import subprocess
import threading
import time

from harness import TIMEOUT_SECONDS, ConsumerTest, installed_prefix, run

START_UP_LINE = re.compile(r"httpd: serving http://\[?([\d.:]+)\]?:(\d+)/ \((.+)\)\n")
METRICS = """
    httpd_connections_open httpd_connections_total httpd_connections_refused_total
    httpd_accept_pauses_total httpd_body_bytes_sent_total httpd_log_lines_dropped_total
    uk_threads uk_stacks{state="in_use"} uk_stacks{state="warm"} uk_stacks{state="mapped"}
""".split() + [f'httpd_responses_total{{class="{digit}xx"}}' for digit in range(1, 6)]
CPU_VP_METRICS = """
    uk_switches_total uk_parks_total uk_threads_started_total uk_threads_ended_total uk_steals_total
    uk_migrations_total uk_timers_total uk_sleeps_total uk_run_queue uk_start_queue uk_cached_stacks
""".split()
DEFAULTS = {
    "cache_bytes": "16M", "max_request_line": "8K", "max_head": "64K", "max_body": "1G",
    "idle_timeout": "75s", "head_timeout": "20s", "body_timeout": "60s", "send_timeout": "60s",
    "proxy_timeout": "60s", "grace": "10s",
}
# So that only the timeout under test can end a wait.
PATIENT = [f"--{name}_timeout=24h" for name in ["idle", "head", "body", "send", "proxy"]]


class HttpdCompatibilityTest(ConsumerTest):
    def setUp(self):
        super().setUp()
        self.httpd = installed_prefix() / "bin/httpd"
        (self.scratch / "site/folder").mkdir(parents=True)
        (self.scratch / "site/index.html").write_text("index")
        (self.scratch / "site/folder/a.txt").write_text("abcdef")

    def start(self, *flags, **environment):
        """Starts httpd for the rest of the test, and returns what it says of its threads."""
        self.server = self.enterContext(subprocess.Popen(
            [self.httpd, "--port=0", *flags], cwd=self.scratch, env=environment,
            stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True))
        self.addCleanup(self.server.kill)
        watchdog = threading.Timer(TIMEOUT_SECONDS, self.server.kill)
        watchdog.start()
        self.addCleanup(watchdog.cancel)
        line = self.server.stderr.readline()
        self.assertRegex(line, START_UP_LINE)
        host, port, threads = START_UP_LINE.match(line).groups()
        self.address = (host, int(port))
        return threads

    def stop(self, how=signal.SIGTERM):
        self.server.send_signal(how)
        self.assertEqual(self.server.wait(), 0)

    def get(self, path, method="GET", **headers):
        """Returns the status and the body, and leaves the connection open."""
        self.connection = http.client.HTTPConnection(*self.address, TIMEOUT_SECONDS)
        self.addCleanup(self.connection.close)
        self.connection.request(method, path, headers=headers)
        self.response = self.connection.getresponse()
        return self.response.status, self.response.read().decode()

    def send(self, text):
        client = self.enterContext(socket.create_connection(self.address, TIMEOUT_SECONDS))
        client.sendall(text.encode())
        return client

    def status_after(self, text):
        return int(self.send(text).recv(12, socket.MSG_WAITALL).split()[1])

    def expect_end_before_default(self, flag):
        """A flag that was ignored would give the same outcome, after its default time."""
        limit = time.monotonic() + int(DEFAULTS[flag].removesuffix("s"))
        self.addCleanup(lambda: self.assertLess(time.monotonic(), limit, f"--{flag} is ignored"))

    def silent_upstream(self):
        """Returns the flag that sends /api to a listener which answers nothing."""
        self.upstream = self.enterContext(socket.create_server(("127.0.0.1", 0)))
        self.upstream.settimeout(TIMEOUT_SECONDS)
        return f"--proxy=/api=http://127.0.0.1:{self.upstream.getsockname()[1]}"

    def test_help_and_version(self):
        self.assertRegex(run(self.httpd, "--help"), r"--port.*8080")
        self.assertEqual(run(self.httpd, "-h"), run(self.httpd, "--help"))
        self.assertRegex(run(self.httpd, "--version"), r"^httpd 1\.\d+\.\d+\n$")

    def test_the_limits_keep_their_defaults(self):
        entries = dict(re.findall(r"(?ms)^  --(\w+)(.*?)(?=^  --|\Z)", run(self.httpd, "--help")))
        for flag, default in DEFAULTS.items():
            self.assertRegex(entries[flag], rf"\b{default}\b")
        self.assertRegex(entries["max_connections"], r"(?s)7/8.*100,?000")

    def test_every_form_of_a_value_is_taken(self):
        run(self.httpd, "--version", "--port", "1", "--max-body=4096", "--max_body=64K",
            "--max_body=1m", "--max_body=2G", "--max_body=1T", "--grace=500ms", "--grace", "30s",
            "--grace=2m", "--listing=true", "--listing=false", "--cpu_vps=0", "--reactor=io_uring")

    def test_a_mistake_gets_one_line_and_status_1(self):
        result = subprocess.run([self.httpd, "--version", "--port=x"], capture_output=True)
        self.assertEqual((result.returncode, len(result.stderr.splitlines())), (1, 1))

    def test_the_defaults(self):
        self.start()
        self.assertEqual(self.address[0], "127.0.0.1")
        self.assertIn("httpd", self.get("/")[1])
        self.assertRegex(self.response.getheader("Content-Type"), "^text/html")
        self.assertEqual([self.get(path)[0] for path in ["/health", "/metrics"]], [404, 404])

    def test_address_and_port(self):
        self.start("--address=127.0.0.2")
        self.assertEqual((self.address[0], self.get("/")[0]), ("127.0.0.2", 200))
        taken = [self.httpd, "--address=127.0.0.2", f"--port={self.address[1]}"]
        result = subprocess.run(taken, capture_output=True, timeout=TIMEOUT_SECONDS)
        self.assertEqual(result.returncode, 1)

    def test_an_ipv6_address_with_or_without_brackets(self):
        try:
            socket.create_server(("::1", 0), family=socket.AF_INET6).close()
        except OSError as error:
            self.skipTest(f"no IPv6 loopback: {error}")
        for address in ["::1", "[::1]"]:
            self.start(f"--address={address}")
            self.assertEqual((self.address[0], self.get("/")[0]), ("::1", 200))

    def test_root(self):
        self.start("--root", "site")
        self.assertEqual(self.get("/"), (200, "index"))
        self.assertEqual(self.get("/folder/a.txt", Range="bytes=1-2"), (206, "bc"))
        self.assertEqual(self.get("/folder/a.txt", "HEAD"), (200, ""))
        unchanged = {"If-None-Match": self.response.getheader("ETag")}
        self.assertEqual(self.get("/folder/a.txt", **unchanged)[0], 304)
        self.assertIn(self.get("/folder/a.txt", "OPTIONS")[0], [200, 204])
        self.assertEqual(self.get("/folder/")[0], 404)

    def test_root_is_relative_to_the_caller_of_bazel_run(self):
        self.start("--root=folder", BUILD_WORKING_DIRECTORY=str(self.scratch / "site"))
        self.assertEqual(self.get("/a.txt"), (200, "abcdef"))

    def test_listing(self):
        self.start("--root=site", "--listing")
        self.assertIn("a.txt", self.get("/folder/")[1])
        self.assertEqual(self.get("/folder")[0], 301)

    def test_cache_bytes(self):
        self.start("--root=site", "--cache_bytes=0", "--cpu_vps=1")
        for text in ["first", "second"]:
            (self.scratch / "site/index.html").write_text(text)
            self.assertEqual(self.get("/"), (200, text))

    def test_proxy(self):
        self.start("--health_path=/a/up", "--metrics_path=/b/up")
        url = "http://%s:%d" % self.address
        self.start(f"--proxy=/a={url}", "--proxy", f"/b={url}")
        self.assertEqual(self.get("/a/up"), (200, "ok\n"))
        self.assertIn("httpd_connections_total", self.get("/b/up")[1])

    def test_access_log(self):
        line = r'^127\.0\.0\.1 - - \[[^]]+ \+0000\] "GET / HTTP/1\.1" 200 5 "-" "agent"\n$'
        for log in ["log", "-"]:
            self.start("--root=site", f"--access_log={log}")
            self.get("/", **{"User-Agent": "agent"})
            self.stop()
            text = self.server.stdout.read() if log == "-" else (self.scratch / log).read_text()
            self.assertRegex(text, line)

    def test_metrics_and_the_numbers_of_vps(self):
        vps = {"cpu_vp": 1, "net_vp": 2, "io_vp": 3, "wait_vp": 4}
        flags = [f"--{kind}s={count}" for kind, count in vps.items()]
        self.start("--metrics_path=/m", "--reactor=epoll", "--spin=2", *flags)
        expected = METRICS + [name + '{vp="cpu_vp",index="0"}' for name in CPU_VP_METRICS]
        for kind, count in vps.items():
            labels = f'vp="{kind}",index="{count - 1}",reactor="epoll"'
            expected.append(f"uk_reactor_waits_total{{{labels}}}")
        shown = re.findall(r"(?m)^(\S+) \d+$", self.get("/m")[1])
        self.assertEqual([name for name in expected if name not in shown], [])

    def test_model_and_reactor(self):
        for flags, threads in {
            "--model=uk --cpu_vps=1 --reactor=poll": "1 cpu_vp on poll",
            "--model=uk_set --cpu_vps=3 --reactor=epoll": "3 cpu_vps on epoll",
            "--model=pthread": "kernel threads",
        }.items():
            self.assertEqual(self.start(*flags.split()), threads)
            self.assertEqual(self.get("/")[0], 200)
        self.assertRegex(self.start("--reactor=auto", UK_REACTOR="poll"), " on poll$")

    def test_limits(self):
        self.start("--max_request_line=100", "--max_head=1K", "--max_body=10")
        self.assertEqual(self.get("/" + "a" * 100)[0], 414)
        self.assertEqual(self.get("/", Padding="a" * 1024)[0], 431)
        self.assertEqual(self.get("/", "POST", **{"Content-Length": "11"})[0], 413)

    def test_max_connections(self):
        self.start("--max_connections=1", *PATIENT)
        self.assertEqual([self.get("/")[0], self.get("/")[0]], [200, 503])

    def test_idle_timeout(self):
        self.start(*PATIENT, "--idle_timeout=1ms")
        self.expect_end_before_default("idle_timeout")
        self.assertEqual(self.send("").recv(1), b"")

    def test_head_timeout(self):
        self.start(*PATIENT, "--head_timeout=1ms")
        self.expect_end_before_default("head_timeout")
        self.assertEqual(self.status_after("GET /"), 408)

    def test_body_timeout(self):
        self.start(*PATIENT, "--body_timeout=1ms", self.silent_upstream())
        self.expect_end_before_default("body_timeout")
        self.assertEqual(self.status_after("PUT /api HTTP/1.0\r\nContent-Length: 1\r\n\r\n"), 408)

    def test_proxy_timeout(self):
        self.start(*PATIENT, "--proxy_timeout=1ms", self.silent_upstream())
        self.expect_end_before_default("proxy_timeout")
        self.assertEqual(self.get("/api")[0], 504)

    def test_send_timeout(self):
        with open(self.scratch / "site/large", "wb") as sparse:
            sparse.truncate(1 << 30)
        self.start(*PATIENT, "--send_timeout=1ms", "--root=site")
        self.expect_end_before_default("send_timeout")
        reset = select.poll()
        reset.register(self.send("GET /large HTTP/1.0\r\n\r\n"), select.POLLERR)
        self.assertTrue(reset.poll(TIMEOUT_SECONDS * 1000))

    def test_grace(self):
        self.start(*PATIENT, "--grace=0s", self.silent_upstream())
        self.expect_end_before_default("grace")
        self.send("GET /api HTTP/1.0\r\n\r\n")
        self.enterContext(self.upstream.accept()[0])
        self.stop()

    def test_a_second_signal_ends_the_grace_period(self):
        self.start(*PATIENT, "--grace=24h", self.silent_upstream())
        self.get("/")
        idle = self.connection.sock
        self.send("GET /api HTTP/1.0\r\n\r\n")
        self.enterContext(self.upstream.accept()[0])
        self.server.send_signal(signal.SIGTERM)
        self.assertEqual((idle.recv(1), self.server.poll()), (b"", None))
        self.stop()

    def test_signals(self):
        self.start()
        self.server.send_signal(signal.SIGQUIT)
        self.assertIn("thread", self.server.stderr.readline())
        self.assertEqual(self.get("/")[0], 200)
        self.stop(signal.SIGINT)
