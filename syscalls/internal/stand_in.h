// A kernel thread that makes a blocking system call in its caller's place.
//
// It is for calls that may wait for another process and have no flag against blocking, such as a
// write to a terminal or the opening of a FIFO. Offload will not do for those: its pool is bounded,
// so the other end may be queued behind them, and its work cannot be ended. Each StandIn has a
// kernel thread to itself, and a signal ends the call if the caller's wait is cut short. The kernel
// then says what the call has done, so nothing is lost.

#ifndef UK_SYSCALLS_INTERNAL_STAND_IN_H_
#define UK_SYSCALLS_INTERNAL_STAND_IN_H_

#include <atomic>
#include <memory>

#include "absl/functional/function_ref.h"
#include "uk/sync/internal/interface.h"

namespace uk::internal {

class StandIn {
 public:
  class Worker;

  struct Outcome {
    // The call's result, or minus the error. It is -EINTR only if `status` is not kOk.
    long result;
    // What ended the wait. The call may have succeeded whatever this is.
    WaitStatus status;
  };

  // Takes a kernel thread that the caller's cpu_vp has kept, or starts one.
  StandIn();
  StandIn(const StandIn&) = delete;
  StandIn& operator=(const StandIn&) = delete;
  ~StandIn();

  // False in a simulation, or if no kernel thread could start. Run then uses Offload.
  bool can_interrupt() const { return worker_ != nullptr; }

  // Makes `system_call` even if the wait ends at once, and returns once that has. SIGPIPE and
  // SIGXFSZ go to the caller. `closed` is as for AwaitIo.
  Outcome Run(absl::FunctionRef<long()> system_call, const Wait& wait,
              const std::atomic<bool>& closed);

 private:
  std::unique_ptr<Worker> worker_;
};

}  // namespace uk::internal

#endif  // UK_SYSCALLS_INTERNAL_STAND_IN_H_
