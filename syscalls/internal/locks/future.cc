// std::future and std::shared_future, whose futex calls are these three functions of libstdc++.

#include <future>

#include "uk/syscalls/internal/locks/sleeper.h"

namespace uk::internal::interpose {
namespace {

bool AwaitFuture(const unsigned* word, unsigned value, bool timed, clockid_t clock,
                 std::chrono::seconds seconds, std::chrono::nanoseconds nanoseconds) {
  if (timed && (seconds.count() < 0 || nanoseconds.count() < 0)) return false;
  const timespec time{seconds.count(), nanoseconds.count()};
  return AwaitChangeOfFutex("future", *reinterpret_cast<const std::atomic<std::uint32_t>*>(word),
                            value, {timed ? &time : nullptr, clock}, MaySuspend());
}

}  // namespace
}  // namespace uk::internal::interpose

// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name)
bool std::__atomic_futex_unsigned_base::_M_futex_wait_until(unsigned* word, unsigned value,
                                                            bool timed, chrono::seconds seconds,
                                                            chrono::nanoseconds nanoseconds) {
  return uk::internal::interpose::AwaitFuture(word, value, timed, CLOCK_REALTIME, seconds,
                                              nanoseconds);
}

bool std::__atomic_futex_unsigned_base::_M_futex_wait_until_steady(
    unsigned* word, unsigned value, bool timed, chrono::seconds seconds,
    chrono::nanoseconds nanoseconds) {
  return uk::internal::interpose::AwaitFuture(word, value, timed, CLOCK_MONOTONIC, seconds,
                                              nanoseconds);
}

void std::__atomic_futex_unsigned_base::_M_futex_notify_all(unsigned* word) {
  uk::internal::interpose::AnnounceChangeOfFutex(word);
}
// NOLINTEND(readability-inconsistent-declaration-parameter-name)
