// An epoll set of the runtime's own.

#ifndef UK_REACTOR_INTERNAL_BACKENDS_EPOLL_SET_H_
#define UK_REACTOR_INTERNAL_BACKENDS_EPOLL_SET_H_

#include <sys/epoll.h>

#include <atomic>
#include <cstdint>
#include <ctime>
#include <span>

#include "absl/status/status.h"
#include "uk/reactor/internal/backends/runtime_fd.h"

namespace uk::internal {

// Thread-safe, except that calls of Register must not overlap, nor those of Wait. It ends the
// process if it finds that the program has closed or replaced the set.
class EpollSet {
 public:
  absl::Status Open();
  int get() const { return fd_.get(); }
  void Check() const { fd_.Check(); }
  void CheckNowAndThen() const { fd_.CheckNowAndThen(); }

  // Has each signal of an eventfd reported as an event that IsWakeUp.
  absl::Status AddWakeUp(int wake_fd) const;
  static bool IsWakeUp(const epoll_event& event) { return event.data.u64 == kWakeUp; }

  struct Registration {
    int fd;
    std::uint32_t epoch;  // It comes back with each event.
    std::uint32_t events;
    bool exists;     // A guess, which picks the first epoll_ctl to try.
    bool has_owner;  // It is then none of the program's epoll sets.
  };

  // Returns 0 or minus the error. That is -ELOOP for an epoll set of the program's: the kernel
  // limits how deep sets nest and how many nested ones share a file, and counts ours too.
  int Register(const Registration& registration);
  void Unregister(int fd) const;

  static std::uint32_t FdOf(const epoll_event& event) {
    return static_cast<std::uint32_t>(event.data.u64);
  }
  static std::uint32_t EpochOf(const epoll_event& event) { return event.data.u64 >> 32; }

  // These return the number of events, none of which has a higher descriptor than was registered.
  // The first is -1 if the kernel has no precise timeout, or refuses it.
  int Wait(std::span<epoll_event> events, const timespec* timeout);
  int Poll(std::span<epoll_event> events);

 private:
  static constexpr std::uint64_t kWakeUp = ~std::uint64_t{0};

  int Checked(std::span<const epoll_event> events, long count);

  RuntimeFd fd_;
  std::atomic<std::uint32_t> fd_limit_{0};
  std::atomic<std::uint32_t> waits_{0};  // Roughly.
  bool woke_for_io_ = false;             // The last time that it slept.
};

}  // namespace uk::internal

#endif  // UK_REACTOR_INTERNAL_BACKENDS_EPOLL_SET_H_
