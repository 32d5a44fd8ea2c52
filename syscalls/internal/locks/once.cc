// pthread_once, which std::call_once uses, and the waits of static initialisers.

#include <pthread.h>
#include <sys/syscall.h>

#include <mutex>

#include "uk/syscalls/internal/interpose/lock_hooks.h"
#include "uk/syscalls/internal/locks/sleeper.h"

namespace uk::internal::interpose {
namespace {

using Word = std::atomic<std::uint32_t>;

// kDone is libc's value. While a routine runs, its process's id is above the flags: as in libc, a
// forked child does not wait for a thread of its parent.
constexpr std::uint32_t kFree = 0, kRunning = 1, kDone = 2, kHasWaiters = 4;
constexpr int kFlagBits = 3;

// std::call_once passes its function through two thread-local variables, which a neighbour's call
// overwrites. The caller stays on its cpu_vp.
void AwaitRoutine(const Word& once, std::uint32_t state) {
  void* const callable = std::__once_callable;
  void (*const call)() = std::__once_call;
  AwaitChange("pthread once", once, state);
  std::__once_callable = callable;
  std::__once_call = call;
}

[[gnu::noinline]] int RunOrAwait(Word& once, void (*routine)()) {
  const std::uint32_t running = Sys(SYS_getpid) << kFlagBits | kRunning;
  for (std::uint32_t state = once.load(); true; state = once.load()) {
    if (state == kDone) return 0;
    if ((state & ~kHasWaiters) != running) {
      if (once.compare_exchange_strong(state, running)) break;
    } else if (once.compare_exchange_strong(state, running | kHasWaiters)) {
      AwaitRoutine(once, running | kHasWaiters);
    }
  }
  // If the routine throws or is cancelled, the next caller runs its own.
  struct Attempt {
    ~Attempt() {
      EndInitialiser();
      if ((once->exchange(outcome) & kHasWaiters) != 0) AnnounceChange(once);
    }
    Word* once;
    std::uint32_t outcome = kFree;
  } attempt{&once};
  BeginInitialiser();
  routine();
  attempt.outcome = kDone;
  return 0;
}

}  // namespace

int RunOnce(pthread_once_t* native, void (*routine)()) {
  Word& once = *reinterpret_cast<Word*>(native);
  if (once.load(std::memory_order_acquire) == kDone) [[likely]] {
    return 0;
  }
  return RunOrAwait(once, routine);
}

// The pin keeps the count right, and the addresses that std::call_once has of its variables.
void BeginInitialiser() {
  ++holds_here;
  if (ThreadView* thread = ThreadView::Current()) thread->AddPin();
}

void EndInitialiser() {
  --holds_here;
  if (ThreadView* thread = ThreadView::Current()) thread->RemovePin();
}

void AwaitGuard(const Word& guard, std::uint32_t state) {
  AwaitChangeOfFutex("static initialiser", guard, state, {}, MaySuspendForHolder());
}

void WakeGuardsWaiters(const void* guard) { AnnounceChangeOfFutex(guard); }

}  // namespace uk::internal::interpose
