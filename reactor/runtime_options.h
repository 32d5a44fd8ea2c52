// How a Runtime is set up. The defaults are the fastest for most servers.
//
//   uk::Run({.cpu_vps = 4, .reactor = uk::Reactor::kEpoll}, Serve);

#ifndef UK_REACTOR_RUNTIME_OPTIONS_H_
#define UK_REACTOR_RUNTIME_OPTIONS_H_

#include <cstddef>
#include <string_view>

#include "absl/status/statusor.h"
#include "uk/reactor/version.h"
#include "uk/sched/scheduler_options.h"

namespace uk {

// The kernel interface through which threads wait for I/O.
enum class Reactor {
  kAuto,  // The one that the variable UK_REACTOR names, or else the first of these that works.
  kIoUring,
  kEpoll,
  kPoll,
};

// The names are "auto", "io_uring", "epoll" and "poll".
const char* ToString(Reactor reactor);
absl::StatusOr<Reactor> ParseReactor(std::string_view name);

// SPIN: how often an operation that cannot complete yields and tries again before it waits.
struct Spin {
  static constexpr Spin All(int tries) { return {tries, tries, tries, tries, tries, tries, tries}; }

  int accept = 0;
  int connect = 0;
  int recv = 0;
  int send = 0;
  int read = 0;
  int write = 0;
  int wait = 0;  // Cancellable waits on the primitives of sync, such as a condition variable.
};

struct RuntimeOptions {
  // The fields of SchedulerOptions, which uk/sched/scheduler_options.h describes: cpu_vps and so
  // on.
  UK_INTERNAL_SCHEDULER_OPTIONS(UK_INTERNAL_DECLARE_OPTION)

  // One that is named, here or by UK_REACTOR, must work: there is no fallback from it.
  Reactor reactor = Reactor::kAuto;
  // The size of each cpu_vp's io_uring submission queue. It bounds a batch, not the waits.
  int ring_entries = 512;
  // On io_uring, while a cpu_vp receives over 50,000 times a second from 64 or more connections, it
  // sleeps until a few dozen are ready, for at most 300 µs. That saves CPU and adds that latency.
  bool batch_arrivals = true;

  // Dedicated reactive vps. With none of a kind, each dispatcher does that waiting itself, which is
  // faster. With some, I/O and timers keep moving while cpu_vps compute. They use poll if the
  // reactor is poll, and otherwise epoll.
  int net_vps = 0;   // Accept, Connect, Poll, and the Recv and Send families.
  int io_vps = 0;    // The Read and Write families, and the disk.
  int wait_vps = 0;  // Sleeps, and the deadlines of waits that no other reactive vp serves.

  Spin spin{};
};

}  // namespace uk

#endif  // UK_REACTOR_RUNTIME_OPTIONS_H_
