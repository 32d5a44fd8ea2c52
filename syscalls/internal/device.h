// Descriptors that lack RWF_NOWAIT: FIFOs, terminals, most other devices, and writes to an eventfd.
//
// Their O_NONBLOCK may be shared with other processes, which can also use up their readiness. So
// the system call itself is made by a StandIn. A long wait is left to the reactor, wherever poll
// can tell that the call would wait too.

#ifndef UK_SYSCALLS_INTERNAL_DEVICE_H_
#define UK_SYSCALLS_INTERNAL_DEVICE_H_

#include <sys/stat.h>
#include <sys/uio.h>

#include <cstddef>
#include <span>

#include "uk/syscalls/internal/call.h"

namespace uk::internal {

// read or write, or their forms with vectors. Returns the result, or minus the error.
long PlainTransfer(int fd, bool reads, std::span<const iovec> pieces);

// An attempt to read.
long TryToReadDevice(Call& call, const struct stat& status, std::span<const iovec> buffers);

// The attempts of one call that writes.
class DeviceWriter {
 public:
  explicit DeviceWriter(Call& call) : call_(call) {}

  long TryToWrite(std::span<const iovec> pieces);
  // For a system call that writes up to `size` bytes. `modest` writes no more than readiness
  // promises room for, if the call can be limited so.
  long Try(Call::Attempt whole, Call::Attempt modest, std::size_t size);

  // Whether the last result is that of the whole call, however short.
  bool finished() const { return finished_; }

 private:
  Call& call_;
  bool tried_ = false;
  bool finished_ = false;
};

}  // namespace uk::internal

#endif  // UK_SYSCALLS_INTERNAL_DEVICE_H_
