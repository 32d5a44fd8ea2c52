"""Runs the manual's programs as the manual describes them."""

import ctypes
import os
import re
import resource
import select
import signal
import socket
import subprocess
import time
import unittest
from pathlib import Path

FOLDER = "docs/examples/"
ANY_PORT = "127.0.0.1:0"
PIDFD_GETFD = 438
LONG = "1h"  # A timeout that must not pass.
ECHO_SERVERS = ["echo_server", "resting_server", "graceful_shutdown"]


def cpu_seconds(process):
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def descriptors(process):
    return len(os.listdir(f"/proc/{process.pid}/fd"))


def address_space(process):
    return int(Path(f"/proc/{process.pid}/statm").read_text().split()[0]) * resource.getpagesize()


def lower_limit(process, kind, value):
    resource.prlimit(process.pid, kind, (value, resource.getrlimit(kind)[1]))


class Client:
    def __init__(self, test, port):
        self.socket = test.enterContext(socket.create_connection(("127.0.0.1", port)))
        self.replies = test.enterContext(self.socket.makefile("r"))

    def say(self, text):
        self.socket.sendall(text.encode())

    def ask(self, text):
        self.say(text)
        return self.replies.readline()

    def finish(self):
        """Ends its side, and returns all that the server still sends."""
        self.socket.shutdown(socket.SHUT_WR)
        return self.replies.read()

    def is_served(self):
        try:
            return self.ask("hello\n") != ""
        except ConnectionError:
            return False


class ExamplesTest(unittest.TestCase):
    def launch(self, name, *arguments):
        """Starts a server for the rest of the test. Returns its process and its first line."""
        process = self.enterContext(
            subprocess.Popen([FOLDER + name, *arguments], stderr=subprocess.PIPE, text=True)
        )
        self.addCleanup(self.stop, process)
        return process, process.stderr.readline()

    def start(self, name, *arguments):
        """The same on TCP. Returns its process and its port."""
        process, line = self.launch(name, *arguments)
        found = re.fullmatch(r"listening on 127\.0\.0\.1:(\d+)\n", line)
        self.assertTrue(found, line)
        return process, int(found[1])

    def stop(self, process):
        process.kill()
        self.assertEqual(process.stderr.read(), "")  # A sanitizer's report would be here.

    def run_to_end(self, name, *arguments):
        return subprocess.run([FOLDER + name, *arguments], capture_output=True, text=True)

    def test_echo_serves_many_clients_at_once(self):
        self.expect_echoes("echo_server")

    def test_the_resting_server_does_the_same(self):
        self.expect_echoes("resting_server")

    def expect_echoes(self, name):
        _, port = self.start(name, ANY_PORT)
        clients = [Client(self, port) for _ in range(100)]
        for number, client in reversed(list(enumerate(clients))):
            self.assertEqual(client.ask(f"{number}\n"), f"{number}\n")
        clients[0].say("x" * 20_000)
        self.assertEqual(clients[0].finish(), "x" * 20_000)

    def test_a_server_says_why_it_cannot_listen(self):
        _, port = self.start("echo_server", ANY_PORT)
        for address, cause in [(f"127.0.0.1:{port}", "in use"), ("nonsense", "nonsense")]:
            result = self.run_to_end("echo_server", address)
            self.assertEqual(result.returncode, 1)
            self.assertIn(cause, result.stderr)

    def test_a_failed_send_ends_the_connection(self):
        # On a Unix socket, a client that shuts down its reading makes only the server's sends fail.
        for name in ECHO_SERVERS:
            with self.subTest(name), socket.socket(socket.AF_UNIX) as client:
                address = f"{name}-{os.urandom(8).hex()}"
                self.launch(name, "unix:@" + address)
                client.connect("\0" + address)
                client.shutdown(socket.SHUT_RD)
                client.sendall(b"hello")
                hang_up = select.poll()
                hang_up.register(client, select.POLLHUP)
                self.assertTrue(hang_up.poll(30_000), "the server kept the connection")

    def start_for_a_shortage(self, name):
        server, port = self.start(name, "0" if name == "ticket_server" else ANY_PORT)
        if address_space(server) > 1 << 40:  # Only a sanitizer's shadow memory is that large.
            self.skipTest("a sanitizer needs descriptors and address space of its own")
        return server, port

    def test_a_server_waits_while_it_is_out_of_descriptors(self):
        for name in [*ECHO_SERVERS, "chat_server", "ticket_server"]:
            with self.subTest(name):
                server, port = self.start_for_a_shortage(name)
                clients = [Client(self, port)]
                self.assertTrue(clients[0].is_served())
                limit = descriptors(server) + 8
                lower_limit(server, resource.RLIMIT_NOFILE, limit)
                while descriptors(server) < limit:
                    clients.append(Client(self, port))
                    self.assertTrue(clients[-1].is_served())

                waiting = Client(self, port)
                before = cpu_seconds(server)
                time.sleep(0.4)
                self.assertLess(cpu_seconds(server) - before, 0.2, "the server spins")

                for client in clients:
                    client.finish()
                self.assertTrue(waiting.is_served())
                self.assertTrue(Client(self, port).is_served())

    def test_a_server_turns_clients_away_while_it_is_out_of_stacks(self):
        for name in ["echo_server", "graceful_shutdown", "ticket_server"]:
            with self.subTest(name):
                server, port = self.start_for_a_shortage(name)
                first = Client(self, port)
                self.assertTrue(first.is_served())
                # Room for the heap to grow a little, but not for another batch of stacks.
                lower_limit(server, resource.RLIMIT_AS, address_space(server) + (8 << 20))
                self.assertFalse(all(Client(self, port).is_served() for _ in range(200)))
                self.assertTrue(first.is_served())

                resource.prlimit(
                    server.pid, resource.RLIMIT_AS, resource.getrlimit(resource.RLIMIT_AS)
                )
                self.assertTrue(Client(self, port).is_served())

    def test_chat_sends_each_line_to_everyone_who_is_there(self):
        _, port = self.start("chat_server", ANY_PORT)
        first = Client(self, port)
        self.assertEqual(first.replies.readline(), "* someone has joined\n")
        second = Client(self, port)
        for client in [first, second]:
            self.assertEqual(client.replies.readline(), "* someone has joined\n")
        name = "%s:%d" % first.socket.getsockname()
        self.assertEqual(first.ask("hello\n"), f"{name}: hello\n")
        self.assertEqual(second.replies.readline(), f"{name}: hello\n")
        self.assertEqual(second.finish(), "")
        self.assertEqual(first.ask("alone\n"), f"{name}: alone\n")

    def test_fan_out_collects_every_answer(self):
        echo = f"127.0.0.1:{self.start('echo_server', ANY_PORT)[1]}"
        tickets = f"localhost:{self.start('ticket_server', '0')[1]}"
        result = self.run_to_end("fan_out", LONG, "hello", echo, tickets)
        self.assertEqual(result.stdout, f"{echo} hello\n{tickets} 1 hello\n")
        self.assertEqual(result.returncode, 0, result.stderr)

    def test_fan_out_gives_up_on_a_silent_server(self):
        silent = self.enterContext(socket.create_server(("127.0.0.1", 0)))
        result = self.run_to_end("fan_out", "50ms", "hello", "%s:%d" % silent.getsockname())
        self.assertIn("DEADLINE_EXCEEDED", result.stdout)
        self.assertEqual(result.returncode, 1, result.stderr)

    def shut_down_with_a_client(self, grace, how):
        server, port = self.start("graceful_shutdown", ANY_PORT, grace)
        client = Client(self, port)
        self.assertEqual(client.ask("before\n"), "before\n")
        server.send_signal(how)
        self.assertEqual(server.stderr.readline(), "waiting for 1 client(s)\n")
        self.assertRaises(ConnectionRefusedError, Client, self, port)
        return server, client

    def test_shutdown_lets_a_client_finish(self):
        server, client = self.shut_down_with_a_client(LONG, signal.SIGTERM)
        self.assertEqual(client.ask("after\n"), "after\n")
        self.assertEqual(client.finish(), "")
        self.assertEqual(server.wait(), 0)

    def test_shutdown_says_farewell_to_a_client_that_stays(self):
        server, client = self.shut_down_with_a_client("50ms", signal.SIGINT)
        self.assertEqual(client.replies.read(), "going down\n")
        self.assertIn("DEADLINE_EXCEEDED", server.stderr.readline())
        self.assertEqual(server.wait(), 1)

    def test_a_server_whose_listener_breaks_says_so_and_ends(self):
        server, _ = self.start("graceful_shutdown", ANY_PORT, LONG)
        handle = os.pidfd_open(server.pid)
        self.addCleanup(os.close, handle)
        for link in Path(f"/proc/{server.pid}/fd").iterdir():
            if os.readlink(link).startswith("socket:"):
                copy = ctypes.CDLL(None).syscall(PIDFD_GETFD, handle, int(link.name), 0)
                if copy < 0:
                    self.skipTest("pidfd_getfd is not allowed")
                with socket.socket(fileno=copy) as taken:
                    if taken.getsockopt(socket.SOL_SOCKET, socket.SO_ACCEPTCONN):
                        taken.shutdown(socket.SHUT_RD)
                        break
        self.assertEqual(server.wait(60), 1)
        self.assertIn("INVALID_ARGUMENT", server.stderr.read())

    def test_primes_computes_and_reads_on_one_cpu_vp(self):
        result = subprocess.run([FOLDER + "primes"], input="\n", capture_output=True, text=True)
        self.assertRegex(result.stdout, r"^found \d+ primes\n$")
        self.assertEqual(result.returncode, 0, result.stderr)

    def test_tickets_count_across_clients(self):
        _, port = self.start("ticket_server", "0")
        clients = [Client(self, port) for _ in range(10)]
        for client in clients:
            client.say("next\n" * 10)
        tickets = [line for client in clients for line in client.finish().splitlines()]
        self.assertCountEqual(tickets, [f"{number} next" for number in range(1, 101)])


if __name__ == "__main__":
    unittest.main()
