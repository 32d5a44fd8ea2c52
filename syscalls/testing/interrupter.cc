#include "uk/syscalls/testing/interrupter.h"

#include "uk/sched/this_thread.h"

namespace uk::test {

// SplitMix64.
std::uint64_t Random::Next() {
  std::uint64_t bits = state_ += 0x9e3779b97f4a7c15;
  bits = (bits ^ bits >> 30) * 0xbf58476d1ce4e5b9;
  bits = (bits ^ bits >> 27) * 0x94d049bb133111eb;
  return bits ^ bits >> 31;
}

bool WasCutShort(long result) {
  return result == -ETIMEDOUT || result == -ECANCELED || result == -EINTR;
}

Interrupter::Interrupter(std::uint64_t seed)
    : striker_([this, seed] {
        for (Random random(seed); !stopping_.load();) {
          Sleep(absl::Microseconds(random.Below(100)));
          Strike(random);
        }
      }) {}

Interrupter::~Interrupter() {
  stopping_.store(true);
  striker_.join();
}

long Interrupter::Run(Random& random, const std::function<long(Deadline)>& call) {
  const int choice = random.Below(16);
  const absl::Duration soon = absl::Microseconds(random.Below(random.OneIn(4) ? 500 : 50));
  if (choice < 7) return call(Deadline::Never());
  if (choice < 8) return call(Deadline::Past());
  if (choice < 11) return call(soon);
  if (choice < 12) {
    const CancelScope scope(soon);
    return call(Deadline::Never());
  }

  Target target{.thread = CurrentThread()};
  {
    const LockGuard lock(mutex_);
    targets_.push_back(&target);
  }
  const long result = call(choice < 15 ? Deadline::Never() : soon);
  {
    const LockGuard lock(mutex_);
    std::erase(targets_, &target);
  }
  while (TakeSignal() != 0) {
  }
  return result;
}

void Interrupter::Strike(Random& random) {
  const LockGuard lock(mutex_);
  for (Target* target : targets_) {
    const int choice = random.Below(4);
    if (choice == 0) target->scope.Cancel();
    if (choice == 1 && target->thread) target->thread.Signal(1).IgnoreError();
  }
}

}  // namespace uk::test
