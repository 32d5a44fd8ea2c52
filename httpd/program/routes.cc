#include "uk/httpd/program/routes.h"

#include <utility>

#include "uk/httpd/metrics.h"

namespace uk::http::program {
namespace {

constexpr std::string_view kWelcomePage = R"(<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>ukthreads httpd</title>
<style>
:root { color-scheme: light dark; font: 17px/1.5 system-ui, sans-serif }
body { max-width: 38rem; margin: 3rem auto; padding: 0 1rem }
pre { padding: .6rem .9rem; border-radius: .4rem; background: #8882; overflow-x: auto }
</style>
<h1>httpd is running</h1>
<p>This page came from a thread that serves your connection alone, in plain blocking code.
<p>To serve a folder instead, start it again with
<pre>--root DIR</pre>
<p>To pass requests on to another server, add
<pre>--proxy /api=http://127.0.0.1:9000</pre>
<p><code>--help</code> lists every flag.
)";

absl::Status Welcome(Request&, Response& response) {
  response.AddField("Content-Type", "text/html; charset=utf-8");
  return response.Send(kWelcomePage);
}

absl::Status Health(Request&, Response& response) { return response.Send("ok\n"); }

// Limits a handler to GET and HEAD of its prefix itself.
Handler Page(Handler handler) {
  return [handler = std::move(handler)](Request& request, Response& response) {
    if (request.path().size() > request.prefix().size() + 1) return response.SendStatus(404);
    if (request.method() != "GET" && request.method() != "HEAD") {
      response.AddField("Allow", "GET, HEAD");
      return response.SendStatus(405);
    }
    response.AddField("Cache-Control", "no-store");
    return handler(request, response);
  };
}

}  // namespace

absl::Status AddRoutes(const Settings& settings, Server& server) {
  if (!settings.health_path.empty()) server.Handle(settings.health_path, Page(Health));
  if (!settings.metrics_path.empty()) {
    server.Handle(settings.metrics_path, Page(MetricsHandler(server)));
  }
  bool top_is_taken = settings.health_path == "/" || settings.metrics_path == "/";
  for (const auto& [prefix, url] : settings.proxies) {
    absl::StatusOr<Handler> proxy = ProxyHandler(url, settings.proxy);
    if (!proxy.ok()) return proxy.status();
    server.Handle(prefix, *std::move(proxy));
    top_is_taken |= prefix == "/";
  }
  if (!settings.root.empty()) {
    if (top_is_taken)
      return absl::InvalidArgumentError("--root and another flag both claim the path /");
    absl::StatusOr<Handler> files = FileHandler(settings.root, settings.files);
    if (!files.ok()) return files.status();
    server.Handle("/", *std::move(files));
  } else if (!top_is_taken) {
    server.Handle("/", Page(Welcome));
  }
  return server.status();
}

}  // namespace uk::http::program
