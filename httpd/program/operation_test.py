"""Running httpd: flags, signals, the log and the metrics."""

import os
import re
import resource
import signal
import socket
import subprocess
import unittest

from harness import HTTPD, PATIENCE, Case, Server, in_forms, wait_until


def run(*flags):
    return subprocess.run([HTTPD, *flags], capture_output=True, text=True, timeout=PATIENCE)


def refuses_connections(server):
    try:
        server.connect().close()
    except (ConnectionRefusedError, ConnectionResetError):
        return True
    return False


class CommandLine(Case):
    def test_a_mistake_gets_one_line_that_names_it(self):
        taken = self.start().port
        for flag, word in {"--rot=.": "rot", "--port=x": "port", "--port=65536": "port",
                           f"--port={taken}": "in use", "--root=/no/such": "/no/such",
                           f"--root={self.root}/f": "directory", "--model=m": "model",
                           "--reactor=r": "reactor", "--cpu_vps=-1": "cpu_vps", "stray": "stray",
                           "--address=1.2.3.4.5": "1.2.3.4.5", "--proxy=/a": "proxy",
                           "--proxy=a=http://h:1": "proxy", "--proxy=/a=https://h:1": "proxy",
                           "--proxy=/a=http://h:99999": "proxy", "--proxy=/a=http://h:1/b": "proxy",
                           "--idle_timeout=0": "idle_timeout", "--max_head=1": "max_head",
                           "--access_log=/no/such": "/no/such", "--health_path=h": "health_path",
                           "--max_body=1X": "max_body", "--max_body=99999999T": "max_body",
                           "--grace=5": "grace", "--root": "root", "--listing=2": "listing",
                           "--address=127.0.0.1:80": "--port",
                           }.items():
            result = run("--port=0", flag)
            self.assertEqual(result.returncode, 1, flag)
            self.assertEqual(result.stderr.count("\n"), 1, result.stderr)
            self.assertIn(word, result.stderr)

    def test_flags_that_conflict_are_refused(self):
        for flags, word in {("--model=uk_set", "--cpu_vps=1"): "cpu_vps",
                            ("--root=.", "--proxy=/=http://127.0.0.1:1"): "--root",
                            ("--health_path=/a", "--metrics_path=/a/"): "twice"}.items():
            result = run("--port=0", *flags)
            self.assertEqual((result.returncode, result.stderr.count("\n")), (1, 1), result.stderr)
            self.assertIn(word, result.stderr)

    def test_a_value_may_follow_its_flag_and_a_size_may_have_a_unit(self):
        server = self.start("--max-body", "1k")
        for length, status in ((1024, 405), (1025, 413)):
            self.expect(server.get("/f", f"Content-Length: {length}", method="PUT"), status)

    def test_help_and_the_manual_name_the_same_flags(self):
        result = run("--help")
        self.assertEqual(result.returncode, 0)
        with open("docs/httpd.md") as manual:
            self.assertEqual(set(re.findall(r"^  (--\w+)", result.stdout, re.M)),
                             set(re.findall(r"^\| `(--\w+)", manual.read(), re.M)))
        self.assertRegex(run("--version").stdout, r"^httpd \d+\.\d+\.\d+\n$")

    def test_a_relative_root_is_relative_to_the_caller_under_bazel_run(self):
        server = self.start("--root=root",
                            env={**os.environ, "BUILD_WORKING_DIRECTORY": str(self.folder)})
        self.expect(server.get("/f"), 200)

    def test_without_a_root_it_serves_its_own_page_and_no_file(self):
        server = Server(cwd=self.root)
        self.addCleanup(server.stop)
        self.assertIn(b"--root", self.expect(server.get("/"), 200).body)
        self.expect(server.get("/f"), 404)

    def test_ipv6(self):
        try:
            socket.create_server(("::1", 0), family=socket.AF_INET6).close()
        except OSError:
            self.skipTest("this machine has no IPv6 loopback")
        upstream = self.start("--address=::1")
        self.assertEqual(upstream.url, f"http://[::1]:{upstream.port}")
        self.expect(self.start(f"--proxy=/f={upstream.url}").get("/f"), 200, b"0123456789")

    def test_the_soft_descriptor_limit_is_raised(self):
        hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        server = self.start(descriptors=(64, hard))
        self.assertEqual(resource.prlimit(server.process.pid, resource.RLIMIT_NOFILE), (hard, hard))


class Observing(Case):
    def test_the_log_has_one_escaped_line_per_response_even_just_before_exit(self):
        log = self.folder / "log"
        server = self.start(f"--access_log={log}")
        peer = self.connect(server)
        peer.get("/f?q", 'User-Agent: a" "b', "Referer: r")
        peer.get("/f", method="HEAD")
        peer.send(b'GET /\x1b[2J" HTTP/1.1\r\n\r\n').message()
        peer.close()
        server.process.terminate()
        server.process.wait(PATIENCE)
        start = r"127\.0\.0\.1 - - \[\d\d/\w{3}/\d{4}(:\d\d){3} \+0000\] "
        self.assertRegex(log.read_text(),
                         rf'^{start}"GET /f\?q HTTP/1.1" 200 10 "r" "a\\x22 \\x22b"\n'
                         rf'{start}"HEAD /f HTTP/1.1" 200 0 "-" "-"\n'
                         rf'{start}"GET /\\x1B\[2J\\x22 HTTP/1.1" 400 \d+ "-" "-"\n$')

    def test_a_log_that_nobody_reads_stalls_nothing_and_counts_what_it_drops(self):
        server = self.start("--access_log=-", "--cpu_vps=1", "--metrics_path=/metrics",
                            stdout=subprocess.PIPE)
        peer = self.connect(server)
        for _ in range(200):
            self.expect(peer.get("/f", "User-Agent: " + "é" * 15000), 200)
        self.assertGreater(server.metric("httpd_log_lines_dropped_total"), 0)
        server.process.terminate()
        server.process.wait(PATIENCE)
        server.process.stdout.close()

    def test_a_log_whose_reader_has_gone_does_not_end_the_server(self):
        server = self.start("--access_log=-", "--metrics_path=/metrics", stdout=subprocess.PIPE)
        server.process.stdout.close()
        wait_until(lambda: server.metric("httpd_log_lines_dropped_total"))

    def test_health_and_metrics_are_off_until_named(self):
        plain = self.start()
        for target in ("/health", "/metrics"):
            self.expect(plain.get(target), 404)
        server = self.start("--health_path=/health", "--metrics_path=/metrics", "--cpu_vps=2")
        peer = self.connect(server)
        self.expect(peer.get("/health"), 200, b"ok\n")
        self.expect(peer.get("/health/more"), 404)
        text = self.expect(peer.get("/metrics"), 200).body.decode()
        for line in text.splitlines():
            self.assertRegex(line, r'^(# (HELP|TYPE) \w+ .+|\w+(\{(\w+="[^"]*",?)+\})? \d+)$')
        self.assertIn('httpd_responses_total{class="2xx"} 1\n', text)
        self.assertIn('httpd_responses_total{class="4xx"} 1\n', text)
        self.assertIn('uk_switches_total{vp="cpu_vp",index="1"}', text)
        self.assertGreater(server.metric("uk_switches_total"), 0)

    def test_sigquit_dumps_the_threads_and_the_server_goes_on(self):
        server = self.start()
        peer = self.connect(server)
        peer.get("/f")
        server.process.send_signal(signal.SIGQUIT)
        wait_until(lambda: "connection" in server.stderr().split("\n", 1)[1])
        self.expect(peer.get("/f"), 200)


@in_forms
class Stopping(Case):
    def test_requests_in_flight_finish_and_idle_connections_close(self):
        self.write_sparse("big", 20 << 20)
        server = self.start("--grace=1h", "--metrics_path=/metrics")
        silent, idle, download = (self.connect(server) for _ in range(3))
        download.ask("/big").head()
        wait_until(lambda: b"httpd_connections_open 3\n" in idle.get("/metrics").body)
        server.process.send_signal(signal.SIGINT)
        self.assertEqual((silent.rest(), idle.rest()), (b"", b""))
        wait_until(lambda: refuses_connections(server))
        self.assertEqual(len(download.rest()), 20 << 20)
        self.assertEqual(server.process.wait(PATIENCE), 0)

    def test_a_second_signal_ends_the_grace_period(self):
        self.write_sparse("big", 1 << 30)
        server = self.start("--grace=1h", "--send_timeout=1h", f"--access_log={self.folder}/log")
        peer = self.connect(server).ask("/big")
        peer.head()
        peer.read(1)
        server.process.terminate()
        wait_until(lambda: refuses_connections(server))
        server.process.terminate()
        self.assertEqual(server.process.wait(PATIENCE), 0)
        sent = re.search(r'"GET /big HTTP/1.1" 200 (\d+)', (self.folder / "log").read_text())[1]
        self.assertIn(int(sent), range(1, 1 << 30))

    def test_the_grace_period_ends_whatever_a_connection_waits_for(self):
        self.write_sparse("big", 1 << 30)
        listener = self.enterContext(socket.create_server(("127.0.0.1", 0)))
        server = self.start("--grace=100ms", "--send_timeout=1h", "--proxy_timeout=1h",
                            f"--proxy=/api=http://127.0.0.1:{listener.getsockname()[1]}")
        self.connect(server).ask("/big").head()
        self.connect(server).ask("/api")
        self.enterContext(listener.accept()[0])
        server.process.terminate()
        self.assertEqual(server.process.wait(PATIENCE), 0)


if __name__ == "__main__":
    unittest.main()
