"""The harness must judge rightly, and refuse a measurement that it cannot trust."""

import io
import json
import os
import socket
import subprocess
import sys
import tempfile
import threading
import time
import unittest
from contextlib import redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from unittest import mock

import baseline
import bench
import httperf
import overview
import scaling
import tables
from model import (
    BUSY_PERCENT,
    KIB_EACH,
    NANOSECONDS,
    OURS,
    P99,
    PER_CPU_SECOND,
    PER_SECOND,
    Comparison,
    Probe,
    Row,
)
from results import Results, summarize
from server_probes import idle_memory, parse_wrk
from serving import Server
from thread_probes import parse_google_benchmark
from workbench import AT_BASELINE, ROOT, BenchError, Workbench

LOAD_GENERATOR = "tools/benchmarks/load_generator"
LIGHT_CLIENT = "tools/benchmarks/light_client"
OK = b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok"


def results_of(row, metric, **samples):
    return Results(summarize(row, name, metric, taken, "m") for name, taken in samples.items())


class JudgingTest(unittest.TestCase):
    def cells(self, comparison, results):
        return tables.comparison_cells(Row("r", {}, (comparison,)), comparison, results)

    def test_a_time_is_compared_with_the_fastest_peer(self):
        results = results_of("r", NANOSECONDS, ukthreads=[5, 900, 6], a=[10], b=[100], c=[1])
        missed = "at least 2× faster: **missed**"
        self.assertEqual(
            self.cells(Comparison("", NANOSECONDS, ("a", "b"), 0.5, beside=("c",)), results),
            ["6.00 ns", "a: 10.0; b: 100; c: 1.00", "1.67× faster than a", missed],
        )

    def test_a_rate_is_compared_with_the_highest_peer(self):
        results = results_of("r", PER_SECOND, ukthreads=[150_000], a=[100_000], b=[10])
        self.assertEqual(
            self.cells(Comparison("", PER_SECOND, ("a", "b"), 1.4), results)[2:],
            ["1.5× faster than a", "at least 1.4× faster: met"],
        )

    def test_a_missing_peer_gives_no_verdict(self):
        results = results_of("r", NANOSECONDS, ukthreads=[1], a=[10])
        cells = self.cells(Comparison("", NANOSECONDS, ("a", "b"), 1), results)
        self.assertEqual(cells, ["not measured", "", "", "no slower"])

    def test_a_loss_is_a_factor_above_one_in_the_words_of_its_metric(self):
        for metric, ours, expected in (
            (NANOSECONDS, 14, "1.4× slower"),
            (PER_CPU_SECOND, 4, "2.5× more CPU"),
            (KIB_EACH, 30, "3× more memory"),
            (PER_SECOND, 0, "inf× slower"),
            (NANOSECONDS, 10.01, "the same"),
        ):
            results = results_of("r", metric, ukthreads=[ours], a=[10])
            self.assertEqual(self.cells(Comparison("", metric, ("a",)), results)[2], expected)

    def test_a_target_says_which_way_it_bounds(self):
        for comparison, expected in (
            (Comparison("", NANOSECONDS, ("a",), 1.05), "at most 1.05× slower"),
            (Comparison("", PER_CPU_SECOND, ("a",), 1), "no more CPU"),
            (Comparison("", KIB_EACH, target=1500), "at most 1,500 KiB"),
            (Comparison("", PER_SECOND, target=9), "at least 9 per second"),
        ):
            self.assertEqual(tables.target_text(comparison), expected)

    def test_only_targets_that_were_measured_are_counted(self):
        comparisons = [Comparison("", NANOSECONDS, target=limit) for limit in (1, 3, 4, None)]
        row = Row("r", {}, (*comparisons, Comparison("", KIB_EACH, target=1)))
        results = results_of("r", NANOSECONDS, ukthreads=[2])
        self.assertIn(" 2 of the 3 ", tables.targets_met([row], results))

    def test_contenders_take_turns_in_a_rotating_order(self):
        order = []

        def probe(name):
            return Probe(lambda _: order.append(name) or {NANOSECONDS: len(order)}, ())

        comparison = Comparison("", NANOSECONDS, ("a",))
        row = Row("r", {OURS: probe("u"), "a": probe("a")}, (comparison,))
        results = bench.measure_row(None, row, [OURS, "a"], rounds=3)
        self.assertEqual("".join(order), "uaauua")
        self.assertEqual(results.find("r", OURS, NANOSECONDS).median, 4)

    def test_every_compared_contender_is_measured(self):
        for row in bench.ROWS:
            compared = {name for comparison in row.comparisons for name in comparison.contenders}
            self.assertEqual(compared, set(row.probes), row.name)

    def test_rows_are_selected_by_name_glob_or_table(self):
        names = [row.name for row in bench.select_rows(["yield", "p99-*-c10k"])]
        self.assertEqual(names, ["yield", "p99-128-c10k", "p99-10k-c10k"])
        self.assertIn("one-connection", [row.name for row in bench.select_rows(["latency"])])
        with self.assertRaisesRegex(BenchError, "no row 'yeild'"):
            bench.select_rows(["yeild"])


class OverviewTest(unittest.TestCase):
    def standings(self, metric, **samples):
        row = Row("r", {}, (Comparison("", metric, ("a",), beside=("b",)),))
        headline = overview.Headline("Work", "r", metric)
        return overview.standings([headline], [row], results_of("r", metric, **samples))

    def verdict(self, ours, peer):
        return self.standings(NANOSECONDS, ukthreads=ours, a=peer, b=[1e6, 1e9])[0].verdict

    def test_the_best_peer_counts_even_if_the_target_ignores_it(self):
        table = overview.table(self.standings(NANOSECONDS, ukthreads=[45], a=[186], b=[20]))
        self.assertEqual(table.splitlines()[2], "| Work | 45.0 ns | b | 20.0 ns | 2.2× slower |")

    def test_the_best_rate_is_the_highest_of_the_others(self):
        (standing,) = self.standings(PER_CPU_SECOND, ukthreads=[210], a=[10], b=[100])
        self.assertEqual((standing.peer.contender, standing.verdict), ("b", "2.1× less CPU"))

    def test_a_small_difference_either_way_is_level(self):
        self.assertEqual(
            [self.verdict([ours], [100]) for ours in (89, 92, 109, 111)],
            ["1.1× faster", "about level", "about level", "1.1× slower"],
        )

    def test_wide_rounds_on_either_side_are_marked(self):
        self.assertEqual(self.verdict([10, 10, 31], [20]), "2× faster (noisy)")
        self.assertEqual(self.verdict([10], [6, 20, 20]), "2× faster (noisy)")
        self.assertEqual(self.verdict([10, 10, 29], [20]), "2× faster")

    def test_work_with_an_unmeasured_peer_is_left_out(self):
        self.assertEqual(self.standings(NANOSECONDS, ukthreads=[1], a=[2]), [])


class RedrawTest(unittest.TestCase):
    def setUp(self):
        folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        self.opening, self.full = folder / "performance.md", folder / "benchmarks.md"
        self.recorded = folder / "results.csv"
        full_blocks = ["targets", "clients", *(section.name for section in bench.SECTIONS)]
        for page, blocks in ((self.opening, ["overview", "machine"]), (self.full, full_blocks)):
            page.write_text("".join(f"<!-- {name} --><!-- /{name} -->" for name in blocks))
        paths = {"OVERVIEW_PAGE": self.opening, "TABLES_PAGE": self.full, "DATA": folder}
        refuse = mock.Mock(side_effect=AssertionError("a redraw must not build or measure"))
        self.enterContext(mock.patch.multiple(bench, build=refuse, baseline=refuse, **paths))
        self.plots = mock.Mock()  # The tests do without Matplotlib.
        self.enterContext(mock.patch.dict(sys.modules, plots=self.plots))

    def redraw(self, *more):
        with mock.patch.object(sys, "argv", ["bench", "--redraw", *more]):
            with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
                return bench.main()

    def test_both_pages_are_written_from_the_recorded_results(self):
        Results(
            summarize(row.name, name, c.metric, [2 if name.startswith(OURS) else 6], "a machine")
            for row in bench.ROWS
            for c in row.comparisons
            for name in c.contenders
        ).write(self.recorded)
        before = self.recorded.read_bytes()
        self.assertEqual(self.redraw(), 0)
        self.assertEqual(self.recorded.read_bytes(), before)
        self.assertIn("measured on a machine.", self.opening.read_text())
        for headline in overview.HEADLINES:
            self.assertIn(f"| {headline.work} | 2.00 ", self.opening.read_text())
        for row in bench.ROWS:
            self.assertIn(f"| `{row.name}` |\n", self.full.read_text())
        _, drawn = self.plots.draw_overview.call_args.args
        self.assertEqual(len(drawn), len(overview.HEADLINES))

    def test_without_results_the_pages_are_left_alone(self):
        before = self.opening.read_text()
        with self.assertRaisesRegex(BenchError, "no results.csv"):
            self.redraw()
        self.assertEqual(self.opening.read_text(), before)

    def test_rows_to_measure_are_refused(self):
        with self.assertRaises(SystemExit):
            self.redraw("yield")


class PageTest(unittest.TestCase):
    def test_a_table_without_targets_has_no_column_for_them(self):
        row = Row("r", {}, (Comparison("Work", NANOSECONDS, ("a",)),))
        results = results_of("r", NANOSECONDS, ukthreads=[1], a=[2])
        header, _, line = tables.comparison_table([row], results, "Cost").splitlines()
        self.assertEqual(header, "| Work | Cost | Against | Result | Row name |")
        self.assertEqual(line, "| Work | 1.00 ns | a: 2.00 | 2× faster | `r` |")

    def test_each_figure_of_the_client_has_its_own_line(self):
        row = Row("r", {OURS: None, "a": None}, (Comparison("Work", PER_CPU_SECOND),))
        seen = {PER_SECOND: 5000, P99: 4480, BUSY_PERCENT: 71.2}
        results = Results(summarize("r", "a", m, [value], "m") for m, value in seen.items())
        self.assertEqual(
            tables.client_table([row], results).splitlines()[2:],
            [
                "| Work | Requests per second |  | 5,000 |",
                "|  | p99 latency |  | 4.48 ms |",
                "|  | Server's CPU use |  | 71% |",
            ],
        )

    def test_a_rerun_replaces_its_rows_whole_and_keeps_the_rest(self):
        old = results_of("kept", NANOSECONDS, a=[1])
        old = old.updated_by(results_of("rerun", NANOSECONDS, a=[2], b=[3]))
        with tempfile.TemporaryDirectory() as folder:
            old.write(Path(folder, "results.csv"))
            stored = Results.read(Path(folder, "results.csv"))
        new = stored.updated_by(results_of("rerun", NANOSECONDS, a=[4]))
        self.assertEqual(new.find("kept", "a", NANOSECONDS).median, 1)
        self.assertEqual(new.find("rerun", "a", NANOSECONDS).median, 4)
        self.assertIsNone(new.find("rerun", "b", NANOSECONDS))

    def test_no_two_rows_or_tables_share_a_name(self):
        names = [named.name for named in (*bench.ROWS, *bench.SECTIONS)]
        self.assertEqual(len(names), len(set(names)))

    def test_only_the_marked_block_changes(self):
        page = tables.fill_page("a <!-- x -->old<!-- /x --> b", {"x": r"new \1"})
        self.assertEqual(page, "a <!-- x -->\n\nnew \\1\n\n<!-- /x --> b")
        with self.assertRaisesRegex(BenchError, "markers"):
            tables.fill_page("a", {"x": ""})


class ParsingTest(unittest.TestCase):
    def test_a_run_with_errors_is_refused(self):
        with self.assertRaisesRegex(BenchError, "errors"):
            parse_wrk('text\n{"requests": 100, "errors": 1}')
        failed = {"name": "Tree", "error_occurred": True, "error_message": "wrong sum"}
        with self.assertRaisesRegex(BenchError, "wrong sum"):
            parse_google_benchmark(json.dumps({"benchmarks": [failed]}))

    def test_httperf_counts_only_good_replies_and_names_the_saturated_side(self):
        def output(good):
            return (
                "Total: connections 200 requests 1000 replies 1000 test-duration 2.000 s\n"
                "Reply time [ms]: response 0.3 transfer 0.0\n"
                f"Reply status: 1xx=0 2xx={good} 3xx=0 4xx={1000 - good} 5xx=0\n"
                "Net I/O: 5000.0 KB/s (41.0*10^6 bps)\n"
                "Errors: total 0 client-timo 0\n"
            )

        self.assertEqual(httperf.parse(output(1000), 0.1).saturated(100), "")
        self.assertEqual(httperf.parse(output(1000), 0.1).saturated(200), "httperf")
        self.assertEqual(httperf.parse(output(1000), 1.9).saturated(200), "server")
        partly = httperf.parse(output(600), 0.1)
        self.assertEqual((partly.replies_per_second, partly.errors), (300, 400))


class BaselineTest(unittest.TestCase):
    def setUp(self):
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        self.repository = self.folder / "repository"
        self.repository.mkdir()
        self.git("init")

    def git(self, *arguments):
        identity = ["-c", "user.name=Test", "-c", "user.email=test@example.invalid"]
        command = ["git", "-C", self.repository, *identity, *arguments]
        subprocess.run(command, check=True, capture_output=True)

    def commit(self, text):
        (self.repository / "file").write_text(text)
        self.git("add", "file")
        self.git("commit", "-m", text)

    def test_the_named_commit_is_exported_once(self):
        self.commit("old")
        self.commit("new")
        commit = baseline.resolve(self.repository, "HEAD~")
        tree = baseline.export(self.repository, commit, self.folder / "cache")
        self.assertEqual((tree / "file").read_text(), "old")
        (tree / "built").touch()
        self.assertEqual(baseline.export(self.repository, commit, self.folder / "cache"), tree)
        self.assertTrue((tree / "built").exists())

    def test_a_missing_commit_is_named_and_leaves_nothing_in_the_cache(self):
        self.commit("only")
        with self.assertRaisesRegex(BenchError, f"no commit '{baseline.RELEASE}'.*--baseline"):
            baseline.resolve(self.repository, baseline.RELEASE)
        with self.assertRaises(BenchError):
            baseline.export(self.repository, baseline.RELEASE, self.folder / "cache")
        self.assertEqual(list((self.folder / "cache").iterdir()), [])

    def test_each_side_runs_its_own_build_of_the_same_program(self):
        workbench = Workbench(self.folder, 0, 0, Path("/old"))
        self.assertEqual(workbench.program("//a:b"), ROOT / "bazel-bin/a/b")
        self.assertEqual(workbench.program(AT_BASELINE + "//a:b"), Path("/old/bazel-bin/a/b"))
        for row in bench.select_rows(["baseline-*"]):
            ours, *helpers = row.probes[OURS].programs
            self.assertEqual(row.probes["baseline"].programs, (AT_BASELINE + ours, *helpers))


class IdleMemoryTest(unittest.TestCase):
    SERVER = """
import http.server, sys

class Handler(http.server.BaseHTTPRequestHandler):
    protocol_version = sys.argv[2]

    def do_GET(self):
        self.send_response(200)
        self.send_header("Content-Length", "2")
        self.end_headers()
        self.wfile.write(b"ok")

http.server.ThreadingHTTPServer(("127.0.0.1", int(sys.argv[1])), Handler).serve_forever()
"""

    def measure(self, protocol, body=b"ok"):
        def command(launch):
            return [sys.executable, "-c", self.SERVER, str(launch.port), protocol]

        cpu = min(os.sched_getaffinity(0))
        with tempfile.TemporaryDirectory() as folder:
            workbench = Workbench(Path(folder), cpu, cpu)
            workbench.site.mkdir()
            return idle_memory(Server(command, fixed_body=body), 1, 3, 0).measure(workbench)

    def test_connections_that_stay_open_are_measured(self):
        self.assertIn(KIB_EACH, self.measure("HTTP/1.1"))

    def test_a_server_cannot_save_memory_by_closing_them(self):
        with self.assertRaisesRegex(BenchError, "closed a keep-alive|with 3 connections"):
            self.measure("HTTP/1.0")

    def test_a_wrong_reply_is_refused(self):
        with self.assertRaisesRegex(BenchError, "wrong reply"):
            self.measure("HTTP/1.1", body=b"other")


class LoadGeneratorTest(unittest.TestCase):
    def generate(self, answer, *flags, slow=None):
        """Runs the generator on one connection, whose requests `answer` gets by number.

        With `slow`, that gets the requests of a second connection, which must be for /slow.
        """

        def serve(connection, path, respond):
            with suppress(ConnectionError), connection:
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                count = 0
                while connection.recv(4096).startswith(b"GET %s " % path):
                    count += 1
                    respond(connection, count)

        def accept():
            for path, respond in ((b"/", answer), (b"/slow", slow)):
                if respond:
                    arguments = (listener.accept()[0], path, respond)
                    threading.Thread(target=serve, args=arguments, daemon=True).start()

        if slow:
            flags = (*flags, "--slow_path=/slow")
        with socket.create_server(("127.0.0.1", 0)) as listener:
            threading.Thread(target=accept, daemon=True).start()
            port = listener.getsockname()[1]
            command = [LOAD_GENERATOR, f"--port={port}", f"--server_pid={os.getpid()}", *flags]
            return subprocess.run([*command, "--path=/"], capture_output=True, text=True)

    def test_a_stall_is_charged_to_every_request_that_it_delays(self):
        def answer(connection, count):
            # One request opens the connection and 20 warm up, so this one is early in the window.
            if count == 30:
                time.sleep(0.6)
            connection.sendall(b"HTTP/1.1 200 OK\r\nContent-Le")
            connection.sendall(b"ngth: 2\r\n\r\nok")

        report = json.loads(self.generate(answer, "--rate=200", "--seconds=0.4975").stdout)
        self.assertEqual(report["requests"], 100)
        self.assertGreater(report["p50_us"], 100_000)

    def test_a_sleeping_generator_sends_every_request_that_is_due(self):
        flags = ("--sleep", "--rate=200", "--seconds=0.0975")
        report = json.loads(self.generate(lambda to, _: to.sendall(OK), *flags).stdout)
        self.assertEqual((report["requests"], report["slow_requests"]), (20, 0))
        self.assertLessEqual(report["p50_us"], report["p99_us"])
        self.assertLessEqual(report["p99_us"], report["p999_us"])

    def test_slow_requests_are_counted_apart(self):
        def answer(connection, _):
            connection.sendall(OK)

        flags = ("--sleep", "--rate=200", "--seconds=0.0975")
        report = json.loads(self.generate(answer, *flags, slow=answer).stdout)
        self.assertEqual(report["requests"], 20)
        self.assertGreaterEqual(report["slow_requests"], 1)

    def test_a_missing_slow_route_fails_the_run(self):
        reply = b"HTTP/1.1 404 Not Found\r\nContent-Length: 0\r\n\r\n"
        result = self.generate(lambda to, _: to.sendall(OK), slow=lambda to, _: to.sendall(reply))
        self.assertEqual((result.returncode, result.stdout), (1, ""))
        self.assertIn("404 Not Found", result.stderr)

    def test_an_error_status_fails_the_run(self):
        reply = b"HTTP/1.1 503 Busy\r\nContent-Length: 0\r\n\r\n"
        result = self.generate(lambda connection, _: connection.sendall(reply))
        self.assertEqual((result.returncode, result.stdout), (1, ""))
        self.assertIn("503 Busy", result.stderr)


class LightClientTest(unittest.TestCase):
    def measure(self, reply, *flags):
        """Runs the client on one connection, where `reply(number)` answers each pipeline."""
        self.pipelines = 0

        def serve():
            with suppress(ConnectionError), listener.accept()[0] as connection:
                while connection.recv(4096):
                    self.pipelines += 1
                    connection.sendall(reply(self.pipelines))

        with socket.create_server(("127.0.0.1", 0)) as listener:
            threading.Thread(target=serve, daemon=True).start()
            server = [f"--port={listener.getsockname()[1]}", f"--server_pid={os.getpid()}"]
            command = [LIGHT_CLIENT, *server, "--pipeline=4", "--seconds=0.05", *flags]
            result = subprocess.run(command, capture_output=True, text=True)
        if "io_uring_setup" in result.stderr:
            self.skipTest("the kernel refuses io_uring")
        return result

    def test_it_counts_no_more_requests_than_were_answered(self):
        requests = json.loads(self.measure(lambda _: OK * 4, "--path=/").stdout)["requests"]
        self.assertEqual(requests % 4, 0)
        self.assertTrue(0 < requests <= 4 * (self.pipelines - 3))  # Two checks and the warm-up.

    def test_a_reply_that_turns_wrong_fails_the_run(self):
        for right, flag in ((OK, "--path=/"), (b"+OK\r\n", "--command=SET")):
            wrong = right.replace(b"200", b"503").replace(b"+OK", b"-NO")
            result = self.measure(lambda number: (right if number < 3 else wrong) * 4, flag)
            self.assertEqual((result.returncode, result.stdout), (1, ""))


class ScalingTest(unittest.TestCase):
    def test_only_growth_in_step_with_the_cpu_vps_counts(self):
        for costs, expected in (((4, 47, 191), True), ((0, 2, 2), False), ((0, 0.1, 0.4), False)):
            counts = {size: {"probes": cost} for size, cost in zip(scaling.SIZES, costs)}
            self.assertEqual(scaling.grows(counts, "probes"), expected)


if __name__ == "__main__":
    unittest.main()
