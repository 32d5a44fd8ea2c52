// The parker of a plain kernel thread.

#include <unistd.h>

#include <cstdio>

#include "uk/sync/internal/futex.h"
#include "uk/sync/internal/parker.h"

namespace uk::internal {
namespace {

// Trivially destructible, so that it still works in the destructors of other thread-locals.
class FutexParker final : public Parker {
 public:
  constexpr FutexParker() : Parker(/*id=*/0) {}

  void Unpark() override { unparked_.Post(); }
  const char* name() const override { return name_; }

  void NameAfterCaller() { std::snprintf(name_, sizeof name_, "kernel thread %d", gettid()); }

 private:
  void Block(const Wait& /*wait*/, Deadline deadline) override {
    if (!unparked_.Wait(deadline) && !Claim(WaitStatus::kTimedOut)) {
      unparked_.Wait(Deadline::Never());
    }
  }

  FutexEvent unparked_;
  char name_[32] = {};
};

}  // namespace

[[gnu::noinline]] Parker& Parker::InstallFutexParker() {
  static constinit thread_local FutexParker parker;
  if (parker.id_ == 0) parker.id_ = NewId();
  parker.NameAfterCaller();
  SetInstalledParker(&parker);
  return parker;
}

void Parker::BecomeKernelThread() {
  const std::uint64_t id = Current().id_;
  InstallFutexParker().id_ = id;
}

}  // namespace uk::internal
