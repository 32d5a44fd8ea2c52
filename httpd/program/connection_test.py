"""Persistence, framing, limits and timeouts, in every form of the server."""

import os
import select
import socket
import time
import unittest

from harness import Case, in_forms, wait_until

GET = b"GET /f HTTP/1.1\r\nHost: h\r\n\r\n"
F = b"0123456789"


@in_forms
class Connections(Case):
    def test_head_gives_the_true_length_and_no_body(self):
        self.write_sparse("big", 100_000)
        peer = self.connect(self.start("--listing"))
        for target in ("/f", "/big", "/missing", "/"):
            head, whole = peer.get(target, method="HEAD"), peer.get(target)
            self.assertEqual(head.status, whole.status)
            self.assertEqual(int(head["content-length"]), len(whole.body))
        self.expect(peer.send("HEAD /f HTTP/1.1\r\n\r\n").head(), 400)
        self.assertEqual(peer.rest(), b"")

    def test_http_1_0_keeps_the_connection_only_when_asked(self):
        peer = self.connect(self.start())
        for target in ("/f", "/f", "/missing"):
            peer.send(f"GET {target} HTTP/1.0\r\nConnection: Keep-Alive\r\n\r\n")
            response = peer.message()
            self.assertEqual(response["connection"], "keep-alive")
            self.assertIsNotNone(response["content-length"])
        self.expect_refusal(peer.send("GET /f HTTP/1.0\r\n\r\n"), 200)

    def test_every_request_is_answered_in_order_however_it_arrives(self):
        peer = self.connect(self.start())
        for byte in GET:
            peer.send(bytes([byte]))
        self.expect(peer.message(), 200, F)
        peer.send("".join(f"GET /f HTTP/1.1\r\nHost: h\r\nRange: bytes={i % 10}-\r\n"
                          f"Cookie: {'c' * (i * 997 % 5000)}\r\n\r\n" for i in range(30)))
        peer.socket.shutdown(socket.SHUT_WR)
        for i in range(30):
            self.expect(peer.message(), 206, F[i % 10:])
        self.assertEqual(peer.rest(), b"")

    def test_nothing_after_connection_close_is_answered(self):
        peer = self.connect(self.start())
        peer.send(b"GET /f HTTP/1.1\r\nHost: h\r\nConnection: close\r\n\r\n" + GET * 1000)
        self.expect_refusal(peer, 200)

    def test_an_unread_body_is_never_taken_for_a_request(self):
        peer = self.connect(self.start())
        hidden = b"GET /missing HTTP/1.1\r\nHost: h\r\n\r\n"
        self.expect(peer.ask("/f", f"Content-Length: {len(hidden)}").send(hidden).message(), 200)
        self.expect(peer.get("/f"), 200)
        peer.ask("/f", "Transfer-Encoding: chunked", method="POST").send(b"zz\r\n" + hidden)
        self.expect_refusal(peer, 405)

    def test_a_malformed_request_gets_its_status_and_then_a_close(self):
        server = self.start()
        start = "PUT /f HTTP/1.1\r\nHost: h\r\n"
        for head, status in {"GET /f HTTP/1.1\r\n": 400, start + "Host: h\r\n": 400,
                             start + "A: b\r\n c\r\n": 400, "GET /f HTTP/2.0\r\n": 505,
                             start + "Content-Length: 1\r\nTransfer-Encoding: chunked\r\n": 400,
                             start + "Transfer-Encoding: br, chunked\r\n": 501,
                             start + "Expect: more\r\n": 417,
                             "GET /" + "a" * 9000 + " HTTP/1.1\r\n": 414,
                             start + "A: b\r\n" * 20_000: 431}.items():
            self.expect_refusal(self.connect(server).send(head.encode() + b"\r\n" + GET), status)

    def test_a_client_that_is_still_uploading_can_read_its_refusal(self):
        server = self.start("--max_body=1000")
        peer = self.connect(server).ask("/f", "Content-Length: 10000000", method="PUT")
        self.expect_refusal(peer.send(bytes(10_000_000)), 413)
        for length, status in ((1001, 413), (1000, 405)):
            peer = self.connect(server)
            peer.ask("/f", f"Content-Length: {length}", "Expect: 100-continue", method="PUT")
            self.expect_refusal(peer, status)

    def test_a_trickled_head_times_out_while_others_are_served(self):
        server = self.start("--head_timeout=200ms")
        slow = self.connect(server).send("GET /f HTTP/1.1\r\nA: ")
        other = self.connect(server)

        def answered():
            self.expect(other.get("/f"), 200, F)
            return select.select([slow.socket], [], [], 0)[0] or not slow.send("a")

        wait_until(answered)
        self.expect(slow.message(), 408)

    def test_an_idle_connection_is_closed_in_silence_and_not_early(self):
        server = self.start("--idle_timeout=200ms")
        start = time.monotonic()
        self.assertEqual(self.connect(server).rest(), b"")
        self.assertGreaterEqual(time.monotonic() - start, 0.2)

    def test_a_client_that_never_reads_is_dropped(self):
        self.write_sparse("big", 1 << 30)
        self.write_sparse("cached", 60_000)
        server = self.start("--send_timeout=200ms", "--metrics_path=/metrics")
        peers = [self.connect(server).ask("/big"), self.connect(server)]
        peers[1].send(b"GET /cached HTTP/1.1\r\nHost: h\r\n\r\n" * 500)
        wait_until(lambda: server.metric("httpd_connections_open") == 1)

    def test_connections_past_the_limit_get_503_until_there_is_room(self):
        server = self.start("--max_connections=3")
        peers = [self.connect(server) for _ in range(3)]
        for peer in peers:
            self.expect(peer.get("/f"), 200)
        self.expect_refusal(self.connect(server).send(GET), 503)
        self.expect(peers[0].get("/f"), 200)
        peers[1].close()
        wait_until(lambda: server.get("/f").status == 200)

    def test_a_file_that_lacks_a_descriptor_gets_503(self):
        self.write_sparse("big", 1 << 30)
        server = self.start(descriptors=(96, 96))
        # The connections fit. A file for each of them does not.
        peers = [self.connect(server) for _ in range(50)]
        for peer in peers:
            self.expect(peer.get("/f"), 200)
        self.assertEqual({peer.ask("/big").head().status for peer in peers}, {200, 503})

    def test_more_clients_than_descriptors_neither_spin_nor_get_a_false_404(self):
        self.write_sparse("big", 1 << 30)
        server = self.start(descriptors=(96, 96))
        first = self.connect(server)
        self.expect(first.get("/f"), 200)
        crowd = [self.connect(server).ask("/big") for _ in range(150)]

        def cpu_ticks():
            return sum(map(int, server.proc("stat").read_text().rsplit(")")[-1].split()[11:13]))

        def rests():
            before = cpu_ticks()
            time.sleep(0.2)
            return cpu_ticks() - before < os.sysconf("SC_CLK_TCK") * 0.05

        wait_until(rests)
        self.assertIn(first.get("/f").status, (200, 503))
        statuses = set()
        for peer in crowd:
            statuses.add(peer.head().status)
            peer.close()
        # If it is always an accept that finds no descriptor, clients wait and none is refused.
        self.assertEqual(statuses - {503}, {200})
        wait_until(lambda: server.get("/f").status == 200)


if __name__ == "__main__":
    unittest.main()
