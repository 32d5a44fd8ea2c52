"""httpd as a gateway. Each test plays both the client and the upstream."""

import select
import socket
import unittest

from harness import PATIENCE, Case, Peer, in_forms

OK = "HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok"
CHUNKED = "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n"


class ProxyCase(Case):
    def start_proxy(self, *flags):
        self.listener = self.enterContext(socket.create_server(("127.0.0.1", 0)))
        self.listener.settimeout(PATIENCE)
        port = self.listener.getsockname()[1]
        self.server = self.start(f"--proxy=/api=http://127.0.0.1:{port}", *flags)
        return self.connect(self.server)

    def accept(self):
        upstream = Peer(self.listener.accept()[0])
        self.addCleanup(upstream.close)
        return upstream

    def pooled(self, client):
        """Returns an upstream connection that the proxy now holds idle."""
        client.ask("/api")
        upstream = self.accept()
        upstream.head()
        upstream.send(OK)
        self.expect(client.message(), 200, b"ok")
        return upstream

    def expect_no_new_connection(self):
        self.assertEqual(select.select([self.listener], [], [], 0)[0], [])


class Forwarding(ProxyCase):
    def test_hop_by_hop_fields_stop_here_and_the_rest_go_on(self):
        hops = ["Connection: x-hop, host", "X-Hop: 1", "Keep-Alive: 5", "TE: trailers",
                "Proxy-Connection: a", "Proxy-Authorization: a", "Upgrade: a", "Trailer: a"]
        client = self.start_proxy()
        client.ask("/api/a%2Fb?q=%20", *hops, "Via: 1.0 a", "X-Forwarded-For: 192.0.2.1", "A: 1")
        upstream = self.accept()
        request = upstream.head()
        self.assertEqual(request.line, "GET /api/a%2Fb?q=%20 HTTP/1.1")
        self.assertEqual({name: request[name] for name, _ in request.fields},
                         {"host": "h", "a": "1", "via": "1.0 a, 1.1 httpd",
                          "x-forwarded-for": "192.0.2.1, 127.0.0.1"})
        upstream.send("\r\n".join(["HTTP/1.1 299 Odd", *hops, "Set-Cookie: a", "Set-Cookie: b",
                                   "Content-Length: 0", "", ""]))
        response = self.expect(client.message(), 299)
        self.assertEqual(sorted(name for name, _ in response.fields),
                         ["content-length", "date", "set-cookie", "set-cookie", "via"])

    def test_the_longest_whole_prefix_wins_and_cannot_be_climbed_out_of(self):
        self.write("apiary", b"bees")
        with socket.socket() as unused:
            unused.bind(("127.0.0.1", 0))
            port = unused.getsockname()[1]
            client = self.start_proxy(f"--proxy=/api/down/=http://localhost:{port}")
            self.expect(client.get("/api/down/a"), 502)
        self.expect(client.get("/apiary"), 200, b"bees")
        for target in ("/admin/../api/a", "/api/..;/admin", "/api/a%5c..%5c..%5cadmin",
                       "//api/a", "/api%2Fa"):
            self.expect(client.get(target), 400)
        self.expect_no_new_connection()
        self.pooled(client)

    def test_bodiless_replies_are_not_waited_for(self):
        client = self.start_proxy()
        upstream = self.pooled(client)
        for method, status, field, length in [("HEAD", 200, "Content-Length: 7", "7"),
                                              ("HEAD", 200, "Transfer-Encoding: chunked", None),
                                              ("GET", 304, "Content-Length: 7", None),
                                              ("GET", 204, "A: b", None)]:
            client.ask("/api", method=method)
            upstream.head()
            upstream.send(f"HTTP/1.1 {status} X\r\n{field}\r\nDate: then\r\n\r\n")
            response = self.expect(client.head(), status)
            self.assertEqual((response["content-length"], response["date"]), (length, "then"))
        self.expect(client.get("/f"), 200)

    def test_http_1_0_clients_get_neither_chunks_nor_interim_replies(self):
        client = self.start_proxy()
        reply = "HTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\n" + CHUNKED + "2\r\nok\r\n"
        client.ask("/api")
        upstream = self.accept()
        upstream.head()
        upstream.send(reply + "0\r\n\r\n")
        self.assertEqual(self.expect(client.head(), 103)["link"], "</a>")
        self.expect(client.message(), 200, b"ok")
        client.send("GET /api HTTP/1.0\r\nConnection: keep-alive\r\n\r\n")
        request = upstream.head()
        self.assertEqual(request["via"], "1.0 httpd")
        self.assertEqual(request["host"], "127.0.0.1:%d" % self.listener.getsockname()[1])
        upstream.send(reply)
        self.assertEqual(self.expect(client.head(), 200)["connection"], "close")
        upstream.send("0\r\n\r\n")
        self.assertEqual(client.rest(), b"ok")

    def test_max_forwards_counts_down_and_ends_here_at_zero(self):
        client = self.start_proxy()
        self.expect(client.get("/api", "Max-Forwards: 0", method="OPTIONS"), 204)
        self.expect(client.get("/api", "Max-Forwards: 0", method="TRACE"), 405)
        client.ask("/api", "Max-Forwards: 5", method="OPTIONS")
        upstream = self.accept()
        self.assertEqual(upstream.head()["max-forwards"], "4")
        upstream.send(OK)

    def test_a_request_that_goes_round_in_a_circle_is_stopped(self):
        client = self.start_proxy()
        self.expect(client.get("/api", "Via: " + ", ".join(["1.1 httpd"] * 40)), 508)
        self.expect_no_new_connection()

    def test_an_absolute_target_becomes_a_path_and_an_upgrade_to_http_2_is_dropped(self):
        self.start_proxy().ask("http://g:1/api?q", "Connection: upgrade", "Upgrade: h2c")
        upstream = self.accept()
        request = upstream.head()
        self.assertEqual((request.line, request["host"], request["upgrade"]),
                         ("GET /api?q HTTP/1.1", "g:1", None))
        upstream.send(OK)

    def test_an_upload_may_outlast_the_timeout_and_a_silent_tunnel_may_not(self):
        client = self.start_proxy("--proxy_timeout=300ms")
        client.ask("/api", "Transfer-Encoding: chunked", method="POST")
        upstream = self.accept()
        self.assertEqual(select.select([client.socket], [], [], 0.6)[0], [])
        upstream.head()
        upstream.send(OK)
        self.expect(client.message(), 200, b"ok")
        client = self.connect(self.server).ask("/api", "Connection: upgrade", "Upgrade: a")
        self.accept().send("HTTP/1.1 101 X\r\nUpgrade: a\r\n\r\n")
        self.expect(client.head(), 101)
        self.assertRaises(ConnectionResetError, client.rest)

    def test_a_malformed_or_unasked_for_reply_is_a_502(self):
        client = self.start_proxy()
        for reply in ("SSH-2.0\r\n\r\n", "HTTP/1.1 200 OK\r\nA: b\r\n c\r\n\r\n", "HTTP/1.1 200",
                      CHUNKED[:-2] + "Content-Length: 1\r\n\r\n",
                      "HTTP/1.1 101 X\r\nUpgrade: a\r\n\r\n"):
            client.ask("/api")
            upstream = self.accept()
            upstream.head()
            upstream.send(reply).close()
            self.expect(client.message(), 502)

    def test_bytes_after_a_reply_never_reach_another_client(self):
        client = self.start_proxy().ask("/api")
        first = self.accept()
        first.head()
        first.send(OK + OK.replace("ok", "no"))
        self.expect(client.message(), 200, b"ok")
        self.pooled(client).send(OK.replace("ok", "no"))
        self.pooled(client)

    def test_a_bad_upload_is_refused_and_never_completed_upstream(self):
        self.start_proxy("--max_body=10", "--body_timeout=500ms")
        for body, status in {"zz\r\n": 400, "b\r\n01234567890\r\n0\r\n\r\n": 413, "": 408}.items():
            client = self.connect(self.server)
            client.send("PUT /api HTTP/1.1\r\nHost: h\r\nTransfer-Encoding: chunked\r\n\r\n" + body)
            self.expect_refusal(client, status)
            self.assertRaises(EOFError, self.accept().message)


@in_forms
class Streams(ProxyCase):
    def test_an_idempotent_request_is_retried_once_on_a_stale_connection(self):
        client = self.start_proxy()
        self.pooled(client).close()
        upstream = self.pooled(client)
        client.send("PUT /api HTTP/1.1\r\nHost: h\r\nContent-Length: 2\r\n\r\nup")
        for attempt in range(2):
            upstream = self.accept() if attempt else upstream
            self.assertEqual(upstream.message().body, b"up")
            upstream.close()
        self.expect(client.message(), 502)
        self.expect_no_new_connection()

    def test_a_post_avoids_a_closed_connection_and_is_never_sent_twice(self):
        client = self.start_proxy()
        self.pooled(client).close()
        client.ask("/api", "Content-Length: 0", method="POST")
        upstream = self.accept()
        self.assertEqual(upstream.head()["content-length"], "0")
        upstream.send(OK)
        self.expect(client.message(), 200)
        client.ask("/api", method="POST")
        upstream.head()
        upstream.close()
        self.expect(client.message(), 502)
        self.expect_no_new_connection()

    def test_each_piece_is_forwarded_as_it_comes_in_both_directions(self):
        client = self.start_proxy()
        client.ask("/api", "Transfer-Encoding: chunked", "Expect: 100-continue", method="POST")
        self.expect(client.head(), 100)
        upstream = self.accept()
        self.assertIsNone(upstream.head()["expect"])
        upstream.send(CHUNKED)
        self.expect(client.head(), 200)
        for piece in (b"a", b"data: b\n\n", b""):
            for sender, receiver in ((client, upstream), (upstream, client)):
                sender.send(b"%x\r\n%s\r\n" % (len(piece), piece))
                self.assertEqual(receiver.chunk(), piece)

    def test_a_body_larger_than_every_buffer_is_echoed_without_deadlock(self):
        body = bytes(range(251)) * 100_000
        client = self.start_proxy().ask("/api", f"Content-Length: {len(body)}", method="POST")
        upstream = self.accept()

        def echo():
            upstream.head()
            upstream.send("HTTP/1.0 200 OK\r\n\r\n")
            for _ in range(1000):
                upstream.send(upstream.read(len(body) // 1000))
            upstream.close()

        self.in_background(echo)
        self.in_background(lambda: client.send(body))
        self.expect(client.message(), 200, body)

    def test_an_early_reply_reaches_a_client_that_is_still_uploading(self):
        client = self.start_proxy().ask("/api", "Content-Length: 1000000", method="POST").send("a")
        upstream = self.accept()
        upstream.head()
        upstream.send("HTTP/1.1 413 No\r\nContent-Length: 0\r\n\r\n")
        self.expect_refusal(client, 413)

    def test_a_slow_upstream_is_a_504_and_is_not_asked_again(self):
        client = self.start_proxy("--proxy_timeout=200ms").ask("/api")
        self.accept()
        self.expect(client.message(), 504)
        self.expect_no_new_connection()

    def test_an_upstream_that_dies_mid_body_leaves_the_reply_visibly_short(self):
        self.start_proxy()
        for version, error in (("1.1", EOFError), ("1.0", ConnectionResetError)):
            client = self.connect(self.server).send(f"GET /api HTTP/{version}\r\nHost: h\r\n\r\n")
            upstream = self.accept()
            upstream.head()
            upstream.send(CHUNKED + "2\r\nok\r\n")
            client.head()
            self.assertEqual(client.chunk() if version == "1.1" else client.read(2), b"ok")
            upstream.close()
            self.assertRaises(error, client.chunk if version == "1.1" else client.rest)

    def test_an_upgraded_connection_carries_bytes_and_half_closes_both_ways(self):
        client = self.start_proxy()
        client.send("GET /api HTTP/1.1\r\nHost: h\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n"
                    "\r\nearly")
        upstream = self.accept()
        request = upstream.head()
        upstream.send("HTTP/1.1 101 X\r\nConnection: upgrade\r\nUpgrade: websocket\r\n\r\nhello")
        for head in (request, self.expect(client.head(), 101)):
            self.assertEqual((head["connection"], head["upgrade"]), ("upgrade", "websocket"))
        self.assertEqual((upstream.read(5), client.read(5)), (b"early", b"hello"))
        client.send("bye").socket.shutdown(socket.SHUT_WR)
        self.assertEqual(upstream.rest(), b"bye")
        upstream.send("last").close()
        self.assertEqual(client.rest(), b"last")


if __name__ == "__main__":
    unittest.main()
