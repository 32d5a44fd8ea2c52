#include "uk/syscalls/signals.h"

#include "check.h"

USER_THREAD_TEST(CollectsASignal) {
  CHECK(absl::IsInvalidArgument(uk::SignalSet::Create({}).status()));
  uk::SignalSet set = uk::SignalSet::Create({SIGUSR1, SIGUSR2}).value();
  CHECK(set.Wait(uk::Deadline::Past()) == -1 && errno == ETIMEDOUT);
  std::raise(SIGUSR2);
  CHECK(set.Wait() == SIGUSR2);
}
