// Names a thread that keeps its cpu_vp from the others, by computing or by blocking in the kernel.
//
//   absl::StatusOr<std::unique_ptr<uk::Watchdog>> watchdog =
//       uk::Watchdog::Start({.limit = absl::Milliseconds(100)});
//
// writes to standard error, once for each stall,
//
//   ukthreads: thread "resize" #7 has blocked cpu_vp 1 in the kernel for 100ms
//
// and that thread's backtrace. A watchdog is a kernel thread that reads the counters of every
// cpu_vp in the process, four times per `limit`. The cpu_vps do nothing for it until one stalls.
//
// The backtrace is taken by SIGURG. A sleep, poll or transfer that it interrupts is made again, so
// it does not fail with EINTR, though its timeout may start afresh. That needs /proc.

#ifndef UK_SCHED_WATCHDOG_H_
#define UK_SCHED_WATCHDOG_H_

#include <cstdint>
#include <functional>
#include <memory>
#include <string>

#include "absl/status/statusor.h"
#include "absl/time/time.h"
#include "uk/sched/version.h"

namespace uk {

struct Stall {
  enum class Cause { kComputing, kBlockedInKernel };

  // The report as the watchdog would write it, with the name escaped.
  std::string ToString() const;

  Cause cause = Cause::kComputing;  // Whichever took more of the time.
  int cpu_vp = 0;
  std::uint64_t thread_id = 0;  // As ThreadRef::id.
  std::string thread_name;
  absl::Duration duration;  // So far, at least.
  std::string backtrace;    // A line for each frame. Empty if the cpu_vp did not answer the signal.
};

struct WatchdogOptions {
  // How long a thread may go without a switch: at least a millisecond, and finite. Time for which
  // the kernel gave the CPU to something else does not count.
  absl::Duration limit = absl::Milliseconds(100);

  // Replaces the writing to standard error. It is called on the watchdog's kernel thread, and must
  // not throw or destroy the watchdog.
  std::function<void(const Stall&)> report{};
};

class Watchdog {
 public:
  // It also watches schedulers that start later.
  static absl::StatusOr<std::unique_ptr<Watchdog>> Start(WatchdogOptions options = {});

  Watchdog(const Watchdog&) = delete;
  Watchdog& operator=(const Watchdog&) = delete;

  // Waits for a report that is under way.
  ~Watchdog();

 private:
  class Sampler;

  explicit Watchdog(std::unique_ptr<Sampler> sampler);

  std::unique_ptr<Sampler> sampler_;
};

}  // namespace uk

#endif  // UK_SCHED_WATCHDOG_H_
