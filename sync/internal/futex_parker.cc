// The parker of a plain kernel thread.

#include "uk/sync/internal/futex.h"
#include "uk/sync/internal/parker.h"

namespace uk::internal {
namespace {

// Trivially destructible, so that it still works in the destructors of other thread-locals.
class FutexParker final : public Parker {
 public:
  void Unpark() override { unparked_.Post(); }
  bool SharesKernelThreadWithCaller() const override { return false; }
  const char* name() const override { return "kernel thread"; }

 private:
  void Block(const Wait& /*wait*/, Deadline deadline) override {
    if (!unparked_.Wait(deadline) && !Claim(WaitStatus::kTimedOut)) {
      unparked_.Wait(Deadline::Never());
    }
  }

  FutexEvent unparked_;
};

}  // namespace

[[gnu::noinline]] Parker& Parker::InstallFutexParker() {
  static constinit thread_local FutexParker parker;
  SetInstalledParker(&parker);
  return parker;
}

}  // namespace uk::internal
