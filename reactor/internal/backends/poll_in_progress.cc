#include "uk/reactor/internal/backends/poll_in_progress.h"

#include <pthread.h>

#include <atomic>
#include <bit>

#include "uk/sync/internal/interface.h"

namespace uk::internal {
namespace {

// How many polls hold a withdrawn descriptor of each bucket.
constexpr unsigned kBuckets = 64;
constinit std::atomic<std::uint32_t> holders[kBuckets];

unsigned BucketOf(int fd) { return static_cast<unsigned>(fd) % kBuckets; }

// Early, since the program's own fork handlers may close descriptors.
[[gnu::constructor(101)]] void ForgetHoldersInChildren() {
  pthread_atfork(nullptr, nullptr, [] {
    for (std::atomic<std::uint32_t>& count : holders) count.store(0);
  });
}

}  // namespace

void PollInProgress::End() {
  active_ = false;
  for (; withdrawn_ != 0; withdrawn_ &= withdrawn_ - 1) --holders[std::countr_zero(withdrawn_)];
}

void PollInProgress::Withdraw(int fd) {
  const std::uint64_t bit = std::uint64_t{1} << BucketOf(fd);
  if (!active_ || (withdrawn_ & bit) != 0) return;
  withdrawn_ |= bit;
  ++holders[BucketOf(fd)];
}

void PollInProgress::AwaitWithdrawn(int fd) {
  for (Backoff backoff; holders[BucketOf(fd)].load() != 0;) backoff.Wait();
}

}  // namespace uk::internal
