"""What httpd serves from a folder."""

import os
import re
import unittest
from email.utils import parsedate_to_datetime
from urllib.parse import quote

from harness import Case, in_forms, wait_until

LARGE = bytes(range(256)) * 20_000  # Too large for the cache, and for a socket's buffer.


class Names(Case):
    def test_the_decoded_path_names_the_file(self):
        targets = {"/a%20b": "a b", "/a+b": "a+b", "/a%231": "a#1", "/%E6%97%A5.txt": "日.txt",
                   "/日.txt": "日.txt", "/%FF": os.fsdecode(b"\xff"), "/d/../a%3F": "a?",
                   "http://other/a+b": "a+b", "/d/": "d/index.html", "/": "index.html"}
        for name in targets.values():
            self.write(name, os.fsencode(name))
        peer = self.connect(self.start())
        for target, name in targets.items():
            for query in ("", "?x=/../f"):
                self.expect(peer.get(target + query), 200, os.fsencode(name))

    def test_a_directory_redirects_to_its_slash_form_on_this_host(self):
        for name in ("dir", "日", "\\evil", "a\r\nb"):
            self.write(name + "/index.html", b"")
        peer = self.connect(self.start())
        for target, location in {"/dir?x=1": "/dir/?x=1", "/日?q=日": "/%E6%97%A5/?q=%E6%97%A5",
                                 "//dir": "/dir/", "/\\evil": "/%5Cevil/",
                                 "/a%0d%0ab": "/a%0D%0Ab/"}.items():
            response = self.expect(peer.get(target), 301)
            self.assertEqual(response["location"], location)
            self.assertIsNotNone(response["content-length"])

    def test_nothing_outside_the_root_or_hidden_is_served(self):
        (self.folder / "secret").write_text("secret")
        (self.folder / "root2").mkdir()
        (self.folder / "root2/secret").write_text("secret")
        self.write(".env", b"secret")
        self.write(".git/config", b"secret")
        os.mkfifo(self.root / "fifo")
        links = {"out": "../secret", "absolute": self.folder / "secret", "up": "..", "loop": "loop",
                 "sibling": "../root2/secret", "alias": ".env", "zero": "/dev/zero"}
        for name, destination in links.items():
            (self.root / name).symlink_to(destination)
        server = self.start("--listing")
        for target in ("/../secret", "/%2e%2e/secret", "/..%2fsecret", "/f%00"):
            self.expect(server.get(target), 400)
        for name in [*links, "up/", "up/secret", ".env", "%2eenv", ".git/config", ".git/", ".git",
                     "fifo", "f/", "f/x", "x" * 300, "x/" * 3000]:
            self.expect(server.get("/" + name), 404)
        self.assertEqual(re.findall(b'href="(.*?)"', server.get("/").body), [b"f"])

    def test_well_known_and_links_within_the_root_are_served(self):
        self.write(".well-known/a", b"a")
        (self.root / "relative").symlink_to("f")
        (self.root / "absolute").symlink_to(self.root / ".well-known")
        server = self.start()
        self.expect(server.get("/.well-known/a"), 200, b"a")
        self.expect(server.get("/relative"), 200, b"0123456789")
        self.expect(server.get("/absolute/a"), 200, b"a")

    def test_the_root_may_be_replaced_or_be_a_link_that_is_switched(self):
        for name in ("one", "two"):
            self.write(f"../{name}/f", name.encode())
        server = self.start("--cache_bytes=0")
        self.root.rename(self.folder / "old")
        for name in ("one", "two"):
            self.root.unlink(missing_ok=True)
            self.root.symlink_to(name)
            self.expect(server.get("/f"), 200, name.encode())

    def test_types_are_those_that_browsers_need(self):
        types = {"a.mjs": "text/javascript; charset=utf-8", "a.wasm": "application/wasm",
                 "a.svg": "image/svg+xml", "a.JPG": "image/jpeg", "a": "application/octet-stream"}
        server = self.start()
        for name, expected in types.items():
            self.write(name, b"x")
            self.assertEqual(server.get("/" + name)["content-type"], expected)

    def test_listings_are_optional_and_every_link_in_one_works(self):
        names = [b"<script>.txt", b"a b&c", b'q"uote', b"100%", b"x:y", b"a#b?c", b"\xff\n"]
        for name in names:
            self.write("d/" + os.fsdecode(name), name)
        self.expect(self.start().get("/d/"), 404)
        server = self.start("--listing")
        page = self.expect(server.get("/d/"), 200).body
        self.assertNotIn(b"<script>", page)
        links = re.findall('href="(.*?)"', page.decode("latin-1"))
        self.assertEqual(links, ["../"] + [quote(name) for name in sorted(names)])
        for link, name in zip(links[1:], sorted(names)):
            self.expect(server.get("/d/" + link), 200, name)

    def test_other_methods_are_refused_with_those_allowed(self):
        peer = self.connect(self.start())
        for method, status in {"POST": 405, "DELETE": 405, "TRACE": 405, "OPTIONS": 204}.items():
            response = self.expect(peer.get("/f", method=method), status)
            self.assertEqual(response["allow"], "GET, HEAD, OPTIONS")
        self.expect(peer.get("/f", method="get"), 501)
        self.expect(peer.get("*", method="OPTIONS"), 204)


class Validators(Case):
    def test_ranges_and_conditions_are_the_same_from_memory_and_from_disk(self):
        os.utime(self.root / "f", (784111777, 784111777))
        self.write("empty", b"")
        for cache in ("--cache_bytes=0", "--cache_bytes=10000000"):
            peer = self.connect(self.start(cache))
            etag = peer.get("/f")["etag"]
            self.assertEqual(peer.get("/f")["last-modified"], "Sun, 06 Nov 1994 08:49:37 GMT")
            for spec, status, span, body in [("0-999", 206, "0-9", b"0123456789"),
                                             ("-999", 206, "0-9", b"0123456789"),
                                             ("2-4", 206, "2-4", b"234"), ("10-", 416, "*", None)]:
                response = self.expect(peer.get("/f", "Range: bytes=" + spec), status, body)
                self.assertEqual(response["content-range"], f"bytes {span}/10")
            self.expect(peer.get("/empty", "Range: bytes=-1"), 200, b"")
            self.expect(peer.get("/f", "Range: items=0-1"), 200, b"0123456789")
            self.expect(peer.get("/f", "Range: bytes=1-1", "If-Range: " + etag), 206, b"1")
            self.expect(peer.get("/f", "Range: bytes=1-1", 'If-Range: "old"'), 200, b"0123456789")
            self.expect(peer.get("/f", 'If-Match: "old"'), 412)
            self.expect(peer.get("/missing", 'If-Match: "old"'), 404)
            for condition in ("If-None-Match: " + etag,
                              "If-Modified-Since: Sun, 06 Nov 1994 08:49:37 GMT",
                              "If-Modified-Since: Sunday, 06-Nov-94 08:49:37 GMT",
                              "If-Modified-Since: Sun Nov  6 08:49:37 1994"):
                response = self.expect(peer.get("/f", condition), 304)
                self.assertEqual((response["etag"], response["content-type"]), (etag, None))
                self.assertIsNotNone(response["date"])
            self.expect(peer.get("/f", "If-Modified-Since: junk"), 200)
            self.expect(peer.get("/f", 'If-None-Match: "old"',
                                 "If-Modified-Since: Sun, 06 Nov 1994 08:49:37 GMT"), 200)

    def test_last_modified_is_never_after_date(self):
        os.utime(self.root / "f", (2**32, 2**32))
        response = self.start().get("/f")
        self.assertLessEqual(parsedate_to_datetime(response["last-modified"]),
                             parsedate_to_datetime(response["date"]))

    def test_a_replaced_file_is_never_mixed_with_the_old_one(self):
        peer = self.connect(self.start())
        old = peer.get("/f")
        self.write("new", b"new").replace(self.root / "f")
        seen = set()

        def is_new():
            response = peer.get("/f")
            seen.add((response["etag"] == old["etag"], response.body))
            # Its Date is the second in which it was read, so the next second must see the change.
            return response["date"] != old["date"] and response.body == b"new"

        wait_until(is_new)
        self.assertLessEqual(seen, {(True, old.body), (False, b"new")})
        (self.root / "f").unlink()
        wait_until(lambda: peer.get("/f").status == 404)
        self.write("f", b"back")
        self.expect(peer.get("/f"), 200, b"back")


@in_forms
class Transfers(Case):
    def test_files_of_every_size_arrive_whole(self):
        sizes = (0, 1, 65536, 65537, len(LARGE))
        for size in sizes:
            self.write(str(size), LARGE[:size])
        peer = self.connect(self.start())
        for size in sizes * 2:
            self.expect(peer.get(f"/{size}"), 200, LARGE[:size])
        self.expect(peer.get(f"/{len(LARGE)}", "Range: bytes=1001-"), 206, LARGE[1001:])

    def test_offsets_past_four_gibibytes_are_right(self):
        with self.write_sparse("huge", 5 << 30).open("ab") as file:
            file.write(b"end")
        peer = self.connect(self.start())
        self.assertEqual(peer.get("/huge", method="HEAD")["content-length"], str((5 << 30) + 3))
        self.expect(peer.get("/huge", f"Range: bytes={(5 << 30) - 1}-"), 206, b"\0end")

    def test_a_file_that_changes_while_it_is_sent_ends_the_connection_early(self):
        server = self.start()
        for new_size in (1000, 200 << 20):
            path = self.write_sparse("big", 200 << 20)
            os.utime(path, (1, 1))
            peer = self.connect(server)
            length = int(peer.ask("/big").head()["content-length"])
            os.truncate(path, 0)
            os.truncate(path, new_size)
            self.assertLess(len(peer.rest()), length)

    def test_a_file_that_is_replaced_while_it_is_sent_arrives_whole(self):
        path = self.write_sparse("big", 20 << 20)
        peer = self.connect(self.start())
        peer.ask("/big", "Connection: close").head()
        self.write("new", b"new").replace(path)
        self.assertTrue(peer.rest() == bytes(20 << 20))

    def test_clients_that_leave_during_a_reply_are_dropped_and_the_server_goes_on(self):
        self.write_sparse("big", 200 << 20)
        server = self.start("--metrics_path=/metrics")
        for _ in range(10):
            server.connect().ask("/big").close()
            server.connect().ask("/f").ask("/f").ask("/f").close()
        self.expect(server.get("/f"), 200, b"0123456789")
        wait_until(lambda: server.metric("httpd_connections_open") == 1)


if __name__ == "__main__":
    unittest.main()
