#include "uk/httpd/metrics.h"

#include "check.h"
#include "exchange.h"

TEST(ShowsTheCountersOfAServer) {
  const uk::http::Server idle;
  const std::string page = Exchange(uk::http::MetricsHandler(idle), "GET /at HTTP/1.0\r\n\r\n");
  CHECK(Has(page, "\nhttpd_connections_total 0\n") && Has(page, "\nuk_threads "));
}
