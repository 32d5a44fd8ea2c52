#include <string_view>

#include "check.h"
#include "uk/sync/wait_status.h"

using uk::WaitStatus;

static constexpr bool Means(WaitStatus status, int error, std::string_view name) {
  return uk::ToErrno(status) == error && uk::ToString(status) == name;
}

static_assert(Means(WaitStatus::kOk, 0, "ok"));
static_assert(Means(WaitStatus::kTimedOut, ETIMEDOUT, "timed out"));
static_assert(Means(WaitStatus::kCancelled, ECANCELED, "cancelled"));
static_assert(Means(WaitStatus::kInterrupted, EINTR, "interrupted"));
static_assert(Means(WaitStatus::kClosed, EBADF, "closed"));

#include "uk/sync/event.h"

TEST(StaysSetUntilReset) {
  static constinit uk::Event event;
  event.Set();
  CHECK(std::as_const(event).is_set() && event.Wait() == WaitStatus::kOk);
  event.Reset();
  CHECK(!event.is_set() && event.Wait(uk::Deadline::Past()) == WaitStatus::kTimedOut);
}
