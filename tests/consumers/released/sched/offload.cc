#include "uk/sched/offload.h"

#include <unistd.h>

#include "check.h"

USER_THREAD_TEST(RunsOnAnotherKernelThread) {
  CHECK(uk::Offload([] { return gettid(); }) != gettid());
  uk::Offload([] { errno = EDOM; });
  CHECK(errno == EDOM);

  int calls = 0;
  const auto count = [&] { ++calls; };
  CHECK(uk::OffloadCancellable(count) == uk::WaitStatus::kOk);
  CHECK(uk::OffloadCancellable(count, absl::Hours(1)) == uk::WaitStatus::kOk && calls == 2);
}
