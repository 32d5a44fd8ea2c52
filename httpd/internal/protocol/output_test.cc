// What httpd writes about a file or a request: media types, listings and log lines.

#include <string>

#include "gtest/gtest.h"
#include "uk/httpd/internal/protocol/listing.h"
#include "uk/httpd/internal/protocol/log_line.h"
#include "uk/httpd/internal/protocol/mime.h"

namespace uk::http::internal {
namespace {

TEST(MediaType, ComesFromTheLastExtensionInAnyCase) {
  EXPECT_EQ(MediaType("/a.txt.JPG"), "image/jpeg");
  EXPECT_EQ(MediaType("/a.html/b"), "application/octet-stream");
}

TEST(Listing, NamesStayText) {
  const std::string page = RenderListing("/<b>/", {.entries = {{"x:\"<i>&#?\n"}}});
  EXPECT_NE(page.find("<a href=\"x%3A%22%3Ci%3E%26%23%3F%0A\">x:&#34;&#60;i&#62;&#38;#?&#xFFFD;<"),
            std::string::npos);
  EXPECT_EQ(page.find("<b>"), std::string::npos);
}

TEST(LogLine, WhatClientsSendCannotForgeAFieldOrALine) {
  std::string line;
  AppendLogLine(line, {"::1", 784111777, "GET /\"\n\x1b\\\xff", 400, 12, "", "a b"});
  EXPECT_EQ(line,
            R"(::1 - - [06/Nov/1994:08:49:37 +0000] "GET /\x22\x0A\x1B\x5C\xFF" 400 12 "-" "a b")"
            "\n");
}

}  // namespace
}  // namespace uk::http::internal
