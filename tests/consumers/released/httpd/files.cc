#include "uk/httpd/files.h"

#include <fcntl.h>
#include <unistd.h>

#include "check.h"
#include "exchange.h"

using uk::http::FileHandler;

TEST(OptionsFields) {
  const auto values = [](uk::http::FileOptions o) { return std::tuple(o.listing, o.cache_bytes); };
  CHECK(Same(values({}), std::tuple(false, 16UL << 20)));
  CHECK(Same(values({.listing = true, .cache_bytes = 2}), values({true, 2})));
}

TEST(ServesAFolder) {
  const int file = creat("page.txt", 0600);
  CHECK(write(file, "text", 4) == 4 && close(file) == 0 && !FileHandler("page.txt").ok());
  const uk::http::Handler plain = FileHandler(".").value();
  const uk::http::Handler listing = FileHandler(".", {.listing = true}).value();
  CHECK(Exchange(plain, "GET /at/page.txt HTTP/1.0\r\n\r\n").ends_with("\r\n\r\ntext"));
  CHECK(Exchange(plain, "GET /at/ HTTP/1.0\r\n\r\n").starts_with("HTTP/1.1 404 "));
  CHECK(Has(Exchange(listing, "GET /at/ HTTP/1.0\r\n\r\n"), "page.txt"));
}
