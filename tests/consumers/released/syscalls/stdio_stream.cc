#include "uk/syscalls/stdio_stream.h"

#include "check.h"

using uk::StdioStream;

static_assert(std::is_nothrow_move_constructible_v<StdioStream>);
static_assert(std::is_nothrow_move_assignable_v<StdioStream>);

[[gnu::format(printf, 2, 3)]] static int Print(StdioStream& stream, const char* format, ...) {
  std::va_list arguments;
  va_start(arguments, format);
  const int size = stream.VPrintf(format, arguments);
  va_end(arguments);
  return size;
}

// Makes each call with the given deadline, or with none.
template <typename... Deadline>
static void CheckCarriesLines(Deadline... deadline) {
  auto [near, far] = uk::Socket::Pair().value();
  StdioStream writer(std::move(near)), reader;
  CHECK(std::as_const(reader).fd() == -1);
  const int fd = far.Release();
  reader = StdioStream(fd);
  CHECK(reader.fd() == fd);

  char buffer[16];
  CHECK(writer.Write("a\n", deadline...) == 2 && writer.Flush(deadline...) == 0);
  CHECK(reader.ReadLine(buffer, deadline...) == 2 && std::string_view(buffer, 2) == "a\n");
  CHECK(writer.Printf("%d", 12) == 2 && Print(writer, "%s", "bc") == 2);
  CHECK(writer.Close(deadline...) == 0);
  CHECK(reader.Read(buffer, deadline...) == 4 && std::string_view(buffer, 4) == "12bc");
}

USER_THREAD_TEST(CarriesLines) {
  CheckCarriesLines();
  CheckCarriesLines(absl::Hours(1));
}
