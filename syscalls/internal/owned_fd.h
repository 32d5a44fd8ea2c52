// The descriptor inside a Socket or Listener.

#ifndef UK_SYSCALLS_INTERNAL_OWNED_FD_H_
#define UK_SYSCALLS_INTERNAL_OWNED_FD_H_

#include <atomic>
#include <cstdint>

#include "uk/syscalls/version.h"

namespace uk::internal {

// A descriptor as a caller names it. An owner adds the epoch that the table gave it, so its call
// fails if it loses a race with Close, even when the number is already in use again.
struct alignas(8) Fd {
  int number = -1;
  std::uint32_t epoch = 0;
};

struct SocketTraits {
  bool is_tcp = false;
  // A connection, with no name that another could want. A ring keeps the sockets of its requests
  // open for a while after the process has ended, and only for these that does no harm.
  bool fits_ring = false;
  // The kernel has just made it.
  bool is_new = true;
};

// Gives the Fd of a Socket or Listener to the rest of this component.
struct FdAccess;

class OwnedFd {
 public:
  OwnedFd() = default;
  // Takes a socket that has O_NONBLOCK. If it cannot, it closes it, sets errno and stays empty.
  OwnedFd(int number, SocketTraits traits);
  OwnedFd(OwnedFd&& other) noexcept : fd_(other.Take()) {}
  OwnedFd& operator=(OwnedFd&& other) noexcept;
  ~OwnedFd() { CloseQuietly(); }

  Fd get() const { return fd_.load(std::memory_order_relaxed); }
  // The number, for the program.
  int Show() const;
  int Close();
  int Release();

 private:
  Fd Take() { return fd_.exchange({}, std::memory_order_relaxed); }
  void CloseQuietly();

  std::atomic<Fd> fd_{Fd{}};
};

// uk::Close.
int CloseFd(Fd fd);

}  // namespace uk::internal

#endif  // UK_SYSCALLS_INTERNAL_OWNED_FD_H_
