#include "uk/httpd/internal/protocol/chunked.h"

#include <string>

#include "gtest/gtest.h"
#include "uk/httpd/internal/protocol/syntax.h"
#include "uk/httpd/testing/table.h"

namespace uk::http::internal {
namespace {

std::string Dechunk(std::string input) {
  ChunkedDecoder decoder;
  const auto [consumed, data] = decoder.Decode(input);
  if (decoder.refusal()) return std::to_string(decoder.refusal().status);
  return Concat(data, decoder.done() ? "|" : "...", input.substr(consumed));
}

TEST(ChunkedDecoder, JoinsChunksAndStopsAtTheEndOfTheBody) {
  const Table<std::string_view> table = {
      {"2\r\nab\r\nA;x ; y = \"\\\";\"\r\n0123456789\r\n0\r\nT: v\r\n\r\nnext",
       "ab0123456789|next"},
      {"2\r\nab\r\n1", "ab...1"},
      {"2\nab\r\n", "400"},
      {"2\r\nab\n", "400"},
      {"2\r\nabcd", "400"},
      {"2 \r\n", "400"},
      {"0x2\r\n", "400"},
      {"\r\n", "400"},
      {"2;\r\n", "400"},
      {"2;a=\"\n\"\r\n", "400"},
      {"10000000000000002\r\n", "400"},
      {"0\r\nGET / HTTP/1.1\r\n\r\n", "400"},
  };
  for (const auto& [input, expected] : table) EXPECT_EQ(Dechunk(Concat(input)), expected) << input;
}

TEST(ChunkedDecoder, FramingCannotGoOnWithoutData) {
  std::string padded;
  std::string trailers = "0\r\n";
  for (int i = 0; i < 40; ++i) {
    padded += "1;" + std::string(1000, 'x') + "\r\na\r\n";
    trailers += "T:" + std::string(1000, 'x') + "\r\n";
  }
  EXPECT_EQ(Dechunk(padded), "413");
  EXPECT_EQ(Dechunk(trailers), "413");
  EXPECT_EQ(Dechunk(std::string(ChunkedDecoder::kMaxLine, '0')), "400");
}

}  // namespace
}  // namespace uk::http::internal
