// A BufferedSocket under test, and a plain descriptor for its peer.

#ifndef UK_SYSCALLS_TESTING_LINK_H_
#define UK_SYSCALLS_TESTING_LINK_H_

#include <gtest/gtest.h>
#include <unistd.h>

#include <string>
#include <string_view>
#include <utility>

#include "uk/reactor/testing/user_threads.h"
#include "uk/syscalls/buffered_socket.h"
#include "uk/syscalls/io.h"
#include "uk/syscalls/testing/ends.h"

namespace uk::test {

struct Link {
  explicit Link(const BufferOptions& options = {}, Ends given = UnixEnds())
      : ends(std::move(given)),
        wire(Socket::Adopt(std::exchange(ends.near, -1)).value(), options) {}

  // The peer sends it.
  void Put(std::string_view text) const {
    EXPECT_EQ(Write(ends.far, text.data(), text.size()), std::ssize(text));
  }

  // The peer waits for so many bytes, or for the end.
  std::string Get(std::size_t size) const {
    const Deadline patience = kPatience;
    std::string bytes(size, '\0');
    std::size_t got = 0;
    for (ssize_t step = 1; got < size && step > 0; got += std::max<ssize_t>(step, 0)) {
      step = Read(ends.far, &bytes[got], size - got, patience);
    }
    EXPECT_FALSE(patience.HasPassed());
    return bytes.substr(0, got);
  }

  // Leaves no room to send. Returns how many bytes that took.
  std::size_t Clog() {
    const std::string zeros(1024, '\0');
    std::size_t total = 0;
    for (ssize_t size; (size = wire.socket().Send(zeros, Deadline::Past())) > 0;) total += size;
    return total;
  }

  void CloseFar() { Close(std::exchange(ends.far, -1)); }

  Ends ends;
  BufferedSocket wire;
};

// errno, if the call has failed.
inline int ErrnoOf(const absl::Status& status) { return status.ok() ? 0 : errno; }

}  // namespace uk::test

#endif  // UK_SYSCALLS_TESTING_LINK_H_
