#include "check.h"
#include "uk/sched/version.h"

CHECK_VERSION(SCHED);

#include "uk/sched/thread_ref.h"

TEST(AnEmptyRefIsAThreadThatHasEnded) {
  constexpr uk::ThreadRef none;
  CHECK(!none && none.id() == 0 && none == uk::ThreadRef() && none.HasEnded());
  CHECK(absl::IsFailedPrecondition(none.Resume()) && absl::IsNotFound(none.Signal(1)));
  none.Cancel();
}

#include "uk/sched/this_thread.h"

using uk::WaitStatus;

TEST(AKernelThreadHasNoIdentity) {
  uk::Yield();
  CHECK(!uk::CurrentThread() && uk::CurrentCpuVp() == -1 && uk::ThreadName().empty());
}

USER_THREAD_TEST(AUserThreadHasOne) {
  const uk::ThreadRef self = uk::CurrentThread();
  CHECK(self && self.id() != 0 && self != uk::ThreadRef() && !self.HasEnded());
  uk::SetThreadName("renamed");
  uk::Yield();
  CHECK(uk::CurrentCpuVp() == 0 && uk::ThreadName() == "renamed");
}

USER_THREAD_TEST(SignalsAndCancellationEndASleep) {
  CHECK(uk::Sleep(absl::Microseconds(1)) == WaitStatus::kOk);
  CHECK(uk::CurrentThread().Signal(64).ok());
  CHECK(uk::Sleep(absl::Hours(1)) == WaitStatus::kInterrupted);
  CHECK(uk::TakeSignal() == 64 && uk::TakeSignal() == 0);
  uk::CurrentThread().Cancel();
  CHECK(uk::Sleep(absl::Hours(1)) == WaitStatus::kCancelled);
}
