"""Runs kv_server beside redis-server, and under Redis's own clients."""

import contextlib
import random
import re
import socket
import subprocess
import tempfile
import time
import unittest
from concurrent.futures import ThreadPoolExecutor

REDIS = "external/unpacked/bin/redis-"


def array(*words):
    return b"*%d\r\n" % len(words) + b"".join(b"$%d\r\n%s\r\n" % (len(w), w) for w in words)


def converse(connection, pieces):
    """Sends the pieces, ends its side, and returns all that comes back meanwhile."""

    def send():
        for piece in pieces:
            connection.sendall(piece)
        connection.shutdown(socket.SHUT_WR)

    with connection, connection.makefile("rb") as replies, ThreadPoolExecutor(1) as pool:
        sending = pool.submit(send)
        received = replies.read()
        sending.result()
        return received


def some_command(chance):
    def key():
        return chance.choice([b"a", b"B", b"b", b"k:%d" % chance.randrange(5)])

    def case(name):
        return chance.choice([name, name.lower(), name.title()])

    value = chance.randbytes(chance.choice([0, 1, 7, 300, 2040, 17_000, 70_000]))
    return chance.choice(
        [
            array(case(b"SET"), key(), value),
            array(case(b"SET"), b"\r\n\0", b"$1\r\n"),
            array(case(b"GET"), key()),
            array(case(b"GET"), b"\r\n\0"),
            array(case(b"DEL"), *(key() for _ in range(chance.randint(1, 3)))),
            array(case(b"PING")),
            array(case(b"PING"), value),
            array(),
            b"%s %s  typed\r\n" % (case(b"SET"), key()),
            b'SET "%s" "%s"\r\n' % (key(), chance.choice([b"", b" two  words"])),
            b" %s\t%s \n" % (case(b"GET"), key()),
            b"%s\r\n\r\n" % case(b"PING"),
        ]
    )


class KvServerTest(unittest.TestCase):
    def setUp(self):
        command = ["docs/examples/kv_server", "127.0.0.1:0"]
        server = self.enterContext(subprocess.Popen(command, stderr=subprocess.PIPE, text=True))
        self.addCleanup(lambda: self.assertEqual(server.stderr.read(), ""))  # A sanitizer's report.
        self.addCleanup(server.kill)
        self.port = re.fullmatch(r"listening on 127\.0\.0\.1:(\d+)\n", server.stderr.readline())[1]

    def connect(self):
        return socket.create_connection(("127.0.0.1", int(self.port)), timeout=60)

    def ask(self, *pieces):
        return converse(self.connect(), pieces)

    def run_client(self, name, *arguments):
        command = [REDIS + name, "-h", "127.0.0.1", "-p", self.port, *arguments]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout

    def connect_to_redis(self):
        path = self.enterContext(tempfile.TemporaryDirectory(dir="/tmp")) + "/socket"
        command = [REDIS + "server", "--port", "0", "--unixsocket", path, "--save", ""]
        self.addCleanup(self.enterContext(subprocess.Popen(command, stdout=subprocess.PIPE)).kill)
        connection = socket.socket(socket.AF_UNIX)
        connection.settimeout(60)
        for _ in range(6000):
            with contextlib.suppress(FileNotFoundError, ConnectionRefusedError):
                connection.connect(path)
                return connection
            time.sleep(0.01)
        self.fail("redis-server did not start")

    def test_it_answers_as_redis_does_however_the_bytes_arrive(self):
        chance = random.Random(1)
        script = b"".join(some_command(chance) for _ in range(1500)) + b"PING end\r\n"
        expected = b""
        with self.connect_to_redis() as redis:
            redis.sendall(script)
            while not expected.endswith(b"$3\r\nend\r\n"):
                expected += redis.recv(1 << 20)
        cuts = sorted(chance.sample(range(len(script)), 3000))
        pieces = [script[start:end] for start, end in zip([0, *cuts], [*cuts, None])]
        self.assertTrue(self.ask(*pieces) == expected)

    def test_a_command_may_come_a_byte_at_a_time(self):
        with self.connect() as client, client.makefile("rb") as replies:
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            for byte in b"PING\r\n" + array(b"SET", b"k", b"v")[:-1]:
                client.send(bytes([byte]))
                time.sleep(0.001)
            self.assertEqual(replies.readline(), b"+PONG\r\n")  # Not held for the next command.
            client.send(b"\n")
            self.assertEqual(replies.readline(), b"+OK\r\n")

    def test_other_commands_get_an_error_and_the_connection_goes_on(self):
        wrong = [b"INCR k\r\n", array(b"GET\0", b"k"), array(b""), b"GET\r\n", b"SET k v EX 1\r\n"]
        *errors, last = self.ask(*wrong, b"DEL\r\nPING a b\r\nPING\r\n").splitlines()
        self.assertEqual([e.split()[1] for e in errors], [b"unknown"] * 3 + [b"wrong"] * 4)
        self.assertEqual(last, b"+PONG")

    def test_malformed_or_oversized_input_is_refused_with_the_reason(self):
        for request, reason in [
            (b"*x\r\n", b"expected '*' and a number up to 1024"),
            (b"*\r\n", b"expected '*'"),
            (b"*-1\r\n", b"expected '*'"),
            (b"*1025\r\n", b"up to 1024"),
            (b"*99999999999999999999999\r\n", b"up to 1024"),
            (b"*1\r\nPING\r\n", b"expected '$'"),
            (b"*1\r\n\r\n", b"expected '$'"),
            (b"*1\r\n$-1\r\n", b"expected '$'"),
            (b"*1\r\n$4 \r\n", b"expected '$'"),
            (b"*1\r\n$16777217\r\n", b"up to 16777216"),
            (b"*2\r\n$3\r\nGET\r\n$16777214\r\n", b"up to 16777213"),
            (b"*1\r\n$3\r\nPING\r\n", b"longer or shorter"),
            (b"x" * 70_000, b"a line is over the limit of 65536 bytes"),
            (b"DEL" + b" k" * 1024 + b"\r\n", b"too many words"),
            (b'SET k "a b\r\n', b"a quote is not closed"),
        ]:
            with self.subTest(request[:30]), self.connect() as client:
                # The refusal does not wait for more input.
                client.sendall(b"PING\r\n" + request)
                with client.makefile("rb") as replies:
                    first, refusal = replies.read().splitlines()
                self.assertEqual(first, b"+PONG")
                self.assertRegex(refusal, b"^-ERR Protocol error: .*" + re.escape(reason))

    def test_the_refusal_reaches_a_client_that_sends_on(self):
        self.assertIn(b"up to 16777212", self.ask(array(b"SET", b"k", bytes(17 << 20))))

    def test_the_largest_value_comes_back_whole(self):
        value = random.Random(2).randbytes((16 << 20) - 4)
        replies = self.ask(array(b"SET", b"k", value), array(b"GET", b"k"))
        self.assertTrue(replies == b"+OK\r\n$%d\r\n%s\r\n" % (len(value), value))

    def test_a_command_that_is_cut_off_does_nothing(self):
        self.assertEqual(self.ask(b"PING\r\n", array(b"SET", b"k", b"v")[:-2]), b"+PONG\r\n")
        self.assertEqual(self.ask(b"GET k\r\n"), b"$-1\r\n")

    def test_a_client_that_does_not_read_holds_up_nobody(self):
        self.ask(array(b"SET", b"k", bytes(10_000)))
        with self.connect() as deaf:
            deaf.sendall(b"GET k\r\n" * 5000)
            self.assertEqual(self.ask(b"DEL k\r\n"), b":1\r\n")

    def test_redis_cli(self):
        self.assertEqual(self.run_client("cli", "set", "greeting", "hello, world"), "OK\n")
        self.assertEqual(self.run_client("cli", "get", "greeting"), "hello, world\n")
        self.assertEqual(self.run_client("cli", "del", "greeting", "other"), "1\n")

    def test_redis_benchmark(self):
        for pipeline in ("1", "16"):
            options = ["-t", "ping,set,get", "-n", "1000", "-c", "20", "-P", pipeline, "--csv"]
            rows = self.run_client("benchmark", *options).splitlines()[1:]
            names = [row.split(",")[0].strip('"') for row in rows]
            self.assertEqual(names, ["PING_INLINE", "PING_MBULK", "SET", "GET"])


if __name__ == "__main__":
    unittest.main()
