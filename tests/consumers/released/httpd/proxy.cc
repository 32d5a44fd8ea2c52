#include "uk/httpd/proxy.h"

#include "check.h"

TEST(OptionsFields) {
  const auto values = [](uk::http::ProxyOptions o) { return std::tuple(o.timeout, o.max_idle); };
  CHECK(Same(values({}), std::tuple(absl::Seconds(60), 256UL)));
  CHECK(Same(values({.timeout = absl::Hours(1), .max_idle = 2}), values({absl::Hours(1), 2})));
}

TEST(RefusesWhatIsNoUrl) { CHECK(!uk::http::ProxyHandler("no url").ok()); }

static uk::http::Handler ProxyTo(const std::string& address) {
  return uk::http::ProxyHandler("http://" + address, {.timeout = absl::Hours(1)}).value();
}

#include <thread>

#include "exchange.h"
#include "uk/syscalls/socket.h"

TEST(PassesARequestOn) {
  uk::Listener listener = uk::Listener::Listen("127.0.0.1:0").value();
  std::string seen;
  std::thread upstream([&] {
    uk::Socket socket = listener.Accept().value();
    for (char byte[1]; !seen.ends_with("\r\n\r\n"); seen += byte[0]) CHECK(socket.Recv(byte) == 1);
    socket.Send("HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nup");
  });
  const uk::http::Handler proxy = ProxyTo(listener.local_address().ToString());
  CHECK(Exchange(proxy, "GET /at/a HTTP/1.0\r\nHost: site\r\n\r\n").ends_with("\r\n\r\nup"));
  upstream.join();
  CHECK(seen.starts_with("GET /at/a ") && Has(seen, "Host: site\r\n") && Has(seen, "Via: "));
  CHECK(Has(seen, "X-Forwarded-For: 127.0.0.1\r\n"));
}
