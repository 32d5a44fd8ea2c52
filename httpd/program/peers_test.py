"""httpd with real clients, and on either side of a real nginx."""

import re
import socket
import subprocess
import unittest

from harness import NGINX, PATIENCE, Case, in_forms, wait_until

CONTENT = bytes(range(251)) * 10_000


def output(*command):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, timeout=PATIENCE).stdout


def curl(*arguments):
    return output("curl", "--disable", "--silent", "--show-error", "--fail", "--noproxy", "*",
                  *arguments)


class LoadCase(Case):
    def load(self, url, *options):
        """Runs wrk until it has completed some requests. None of them may fail."""
        def completed():
            report = output("wrk", "-t1", "-c32", "-d1s", "--timeout=60s", *options, url).decode()
            self.assertNotRegex(report, "Socket errors|Non-2xx")
            return int(re.search(r"(\d+) requests in", report)[1])

        wait_until(completed)


@in_forms
class Clients(LoadCase):
    def test_curl_fetches_resumes_and_reuses_its_connection(self):
        self.write("big", CONTENT)
        url = self.start().url
        self.assertEqual(curl("--write-out", " %{num_connects}", url + "/f", url + "/f"),
                         b"0123456789 10123456789 0")
        partial = self.folder / "partial"
        partial.write_bytes(CONTENT[:1000])
        curl("--continue-at", "-", "--output", partial, url + "/big")
        self.assertTrue(partial.read_bytes() == CONTENT)

    def test_wrk_and_ab_see_no_error(self):
        self.write("page", CONTENT[:10_000])
        url = self.start().url + "/page"
        self.load(url)
        for options, kept in ((["-k"], r"Keep-Alive requests: +200"), ([], "")):
            report = output("ab", "-n200", "-c8", *options, url).decode()
            self.assertRegex(report, rf"Complete requests: +200\nFailed requests: +0\n{kept}")


class Example(Case):
    def test_the_hello_world_server_answers(self):
        path = self.folder / "socket"
        hello = subprocess.Popen(["httpd/hello_example", f"unix:{path}"])
        self.addCleanup(hello.wait)
        self.addCleanup(hello.kill)
        with socket.socket(socket.AF_UNIX) as probe:
            wait_until(lambda: probe.connect_ex(str(path)) == 0)
        self.assertEqual(curl("--unix-socket", path, "http://localhost/"), b"Hello, world\n")


class Nginx(LoadCase):
    def start_nginx(self, server_block, http_block=""):
        # Bound but not listening, this keeps the port for nginx, which also sets SO_REUSEADDR.
        holder = self.enterContext(socket.socket())
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        address = "127.0.0.1:%d" % holder.getsockname()[1]
        temporary = "".join(f"{kind}_temp_path {self.folder}/{kind};"
                            for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
        (self.folder / "nginx.conf").write_text(f"""
            daemon off; master_process off; pid {self.folder}/pid; error_log stderr;
            user root root;  # Only root heeds this. A sandbox has no other user to own the folders.
            events {{}}
            http {{ access_log off; {temporary} {http_block}
                    server {{ listen {address}; {server_block} }} }}""")
        nginx = subprocess.Popen([NGINX, "-e", "stderr", "-p", self.folder, "-c", "nginx.conf"])
        self.addCleanup(nginx.wait)
        self.addCleanup(nginx.kill)
        with socket.socket() as probe:
            wait_until(lambda: probe.connect_ex(holder.getsockname()) == 0)
        return "http://" + address

    def test_in_front_of_nginx(self):
        self.write("up/page.html", CONTENT)
        source = self.write("source", CONTENT)
        upstream = self.start_nginx(f"""
            root {self.root}; dav_methods PUT; client_max_body_size 0; gzip on;
            keepalive_requests 50;
            location /up/who {{ return 200 "$http_x_forwarded_for $connection_requests,"; }}""")
        url = self.start(f"--proxy=/up={upstream}", "--cpu_vps=1").url + "/up/"
        self.assertEqual(curl(url + "who") + curl(url + "who"), b"127.0.0.1 1,127.0.0.1 2,")
        self.assertTrue(curl(url + "page.html") == CONTENT)
        self.assertTrue(curl("--compressed", url + "page.html") == CONTENT)
        self.assertEqual(curl("--range", "1-3", url + "page.html"), b"\1\2\3")
        for name, options in {"a": [], "b": ["--header", "Transfer-Encoding: chunked"]}.items():
            curl("--upload-file", source, *options, url + name)
            self.assertTrue((self.root / "up" / name).read_bytes() == CONTENT)
        self.load(url + "who")

    def test_behind_nginx_as_one_of_two_instances(self):
        servers = [self.start("--metrics_path=/metrics") for _ in range(2)]
        members = "".join(f"server 127.0.0.1:{server.port};" for server in servers)
        url = self.start_nginx(
            'location / { proxy_pass http://pair; proxy_http_version 1.1;'
            ' proxy_set_header Connection ""; }', f"upstream pair {{ {members} keepalive 8; }}")
        etags = curl("--write-out", "%header{etag}\n", url + "/f", url + "/f").splitlines()
        self.assertEqual(etags[0], etags[1])
        for server in servers:
            wait_until(lambda: server.metric("httpd_body_bytes_sent_total") >= 10)
        self.in_background(lambda: (
            wait_until(lambda: servers[0].metric("httpd_connections_total") > 4),
            servers[0].process.terminate()))
        self.load(url + "/f")
        self.assertEqual(servers[0].process.wait(PATIENCE), 0)
        self.load(url + "/f")


if __name__ == "__main__":
    unittest.main()
