"""Every server that is measured, with its settings. None logs requests or limits keep-alive."""

import resource
from dataclasses import replace

from serving import HOST, Launch, Server
from workbench import GO_ECHO, GO_HTTP, Command, setup_cache

PEERS = "//tools/benchmarks/peers"
HTTPD = "//httpd:httpd"
HELLO = "//httpd:hello_example"
KV = "//docs/examples:kv_server"
PRELOAD_MIMALLOC = ["env", "LD_PRELOAD=/usr/lib/x86_64-linux-gnu/libmimalloc.so.2"]

# Below this size, one write of head and body is cheaper than a write and a sendfile.
_SENDFILE_BYTES = 65536
_HELLO_BODY = b"Hello, world\n"


def _descriptors() -> int:
    return min(resource.getrlimit(resource.RLIMIT_NOFILE)[0], 40_000)


def _program(program: str, flags: str = "", speaks_http: bool = True) -> Server:
    """A program of this project. Its flags may name fields of the launch."""

    def command(launch: Launch) -> Command:
        filled = [flag.format(**vars(launch)) for flag in flags.split()]
        return [launch.bench.program(program), f"--port={launch.port}", *filled]

    return Server(command, (program,), speaks_http)


def httpd(*flags: str, program: str = HTTPD) -> Server:
    """httpd at its defaults, but for `flags`. It takes a cpu_vp for each CPU that it is given."""

    def command(launch: Launch) -> Command:
        source = f"--root={launch.bench.site}"
        if launch.upstream_port:
            source = f"--proxy=/=http://{HOST}:{launch.upstream_port}"
        return [launch.bench.program(program), f"--port={launch.port}", source, *flags]

    return Server(command, (program,))


def hello(program: str = HELLO) -> Server:
    """The smallest server on the httpd library."""

    def command(launch: Launch) -> Command:
        return [launch.bench.program(program), f"{HOST}:{launch.port}"]

    return Server(command, (program,), fixed_body=_HELLO_BODY)


def with_mimalloc(server: Server) -> Server:
    return replace(server, command=lambda launch: [*PRELOAD_MIMALLOC, *server.command(launch)])


def _nginx(launch: Launch) -> Command:
    scratch = launch.bench.scratch
    sendfile = "on" if launch.file.stat().st_size >= _SENDFILE_BYTES else "off"
    upstream, location = "", f"root {launch.bench.site};"
    if launch.upstream_port:
        upstream = f"""upstream origin {{
            server {HOST}:{launch.upstream_port};
            keepalive 1024;
            keepalive_requests 1000000000;
        }}"""
        location = """proxy_pass http://origin;
            proxy_http_version 1.1;
            proxy_set_header Connection "";
            proxy_buffer_size 16k;
            proxy_buffers 8 16k;"""
    folders = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    config = launch.write_config(f"""
        daemon off;
        master_process off;
        pid {scratch}/nginx.pid;
        events {{ worker_connections {_descriptors()}; }}
        http {{
            {" ".join(f"{folder}_temp_path {scratch}/{folder};" for folder in folders)}
            access_log off;
            server_tokens off;
            keepalive_requests 1000000000;
            open_file_cache max=1000;
            sendfile {sendfile};
            tcp_nopush {sendfile};
            {upstream}
            server {{
                listen {HOST}:{launch.port} backlog=4096 deferred;
                location / {{ {location} }}
            }}
        }}""")
    return [setup_cache() / "bin/nginx", "-e", "stderr", "-p", scratch, "-c", config]


def _h2o(launch: Launch) -> Command:
    config = launch.write_config(f"""
        num-threads: 1
        max-connections: {_descriptors()}
        http1-request-timeout: 60
        listen: {{host: {HOST}, port: {launch.port}}}
        hosts:
          default:
            paths:
              /:
                file.dir: {launch.bench.site}
        """)
    home = setup_cache() / "h2o/usr"
    return ["env", f"H2O_ROOT={home}", setup_cache() / "bin/h2o", "--conf", config]


def _lighttpd(launch: Launch) -> Command:
    config = launch.write_config(f"""
        server.document-root = "{launch.bench.site}"
        server.bind = "{HOST}"
        server.port = {launch.port}
        server.listen-backlog = 4096
        server.defer-accept = 1
        server.max-fds = {_descriptors()}
        server.max-connections = {_descriptors() // 2}  # The most that it allows.
        server.max-keep-alive-requests = 65535
        server.max-keep-alive-idle = 60
        server.stat-cache-engine = "simple"
        mimetype.assign = (".bin" => "application/octet-stream")  # Else it sends no ETag.
        """)
    modules = setup_cache() / "lighttpd/usr/lib/lighttpd"
    return [setup_cache() / "bin/lighttpd", "-D", "-f", config, "-m", modules]


def _apache(mpm: str, workers: str) -> Server:
    """Apache with every worker started beforehand and none ever retired."""

    def command(launch: Launch) -> Command:
        modules = setup_cache() / "apache2/usr/lib/apache2/modules"
        config = launch.write_config(f"""
            LoadModule mpm_{mpm}_module {modules}/mod_mpm_{mpm}.so
            LoadModule authz_core_module {modules}/mod_authz_core.so
            LoadModule file_cache_module {modules}/mod_file_cache.so
            ServerName localhost
            Listen {HOST}:{launch.port}
            ListenBacklog 4096
            PidFile {launch.port}.pid
            ErrorLog {launch.port}.log
            User nobody
            Group nogroup
            DocumentRoot {launch.bench.site}
            MMapFile {launch.file}
            MaxKeepAliveRequests 0
            MaxConnectionsPerChild 0
            {workers}
            """)
        apache = setup_cache() / "bin/apache2"
        return [apache, "-DFOREGROUND", "-d", launch.bench.scratch, "-f", config]

    return Server(command)


def _kv_server(launch: Launch) -> Command:
    return [launch.bench.program(KV), f"{HOST}:{launch.port}"]


def _redis(launch: Launch) -> Command:
    options = ["--bind", HOST, "--port", str(launch.port), "--save", "", "--appendonly", "no"]
    return [setup_cache() / "bin/redis-server", *options, "--dir", launch.bench.scratch]


KV_SERVER = Server(_kv_server, (KV,), speaks_http=False)
REDIS = Server(_redis, speaks_http=False)

NGINX = Server(_nginx)
H2O = Server(_h2o)
LIGHTTPD = Server(_lighttpd)
APACHE_PREFORK = _apache("prefork", "StartServers 64\nMaxSpareServers 64\nMaxRequestWorkers 64")
# With every worker busy, event drops keep-alive connections. httperf has at most 1,024 open.
APACHE_EVENT = _apache(
    "event",
    "ServerLimit 1\nStartServers 1\nThreadLimit 1024\nThreadsPerChild 1024\n"
    "MaxRequestWorkers 1024\nMinSpareThreads 1\nMaxSpareThreads 2048",
)
URING_LOOP = _program(f"{PEERS}:uring_loop", "--file={file}")
MULTISHOT_LOOP = _program(f"{PEERS}:uring_loop", "--file={file} --multishot")
STATE_THREADS = _program(f"{PEERS}:state_threads_server", "--root={bench.site} --processes={cpus}")

UK_NEIGHBOUR = replace(_program("//tools/benchmarks:neighbour_server"), fixed_body=_HELLO_BODY)
UK_LIBRARY = replace(UK_NEIGHBOUR, fixed_body=b"x" * 128, path="/library")
GO_HTTP_SERVER = replace(_program(GO_HTTP), fixed_body=_HELLO_BODY)

UK_ECHO = _program("//tools/benchmarks:echo_server", speaks_http=False)
STATE_THREADS_ECHO = _program(f"{PEERS}:state_threads_server", speaks_http=False)
GO_ECHO_SERVER = _program(GO_ECHO, speaks_http=False)
