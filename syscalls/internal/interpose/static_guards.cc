// Counts a static initialiser's guard as a lock, for caller.h, unless hooks take over its waits.
//
// These do the work themselves, since with -static-libstdc++ there is no other definition to call.
// The guard's states are those of libstdc++, in case a library brings its own hidden copy of that.

#include <linux/futex.h>

#include <atomic>
#include <climits>
#include <cstdint>

#include "uk/reactor/internal/interface.h"
#include "uk/syscalls/internal/interpose/define.h"
#include "uk/syscalls/internal/interpose/lock_hooks.h"

// ThreadSanitizer has definitions that cannot be displaced.
#if defined(__SANITIZE_THREAD__)
#define UK_GUARDS_ARE_TAKEN
#elif defined(__has_feature)
#if __has_feature(thread_sanitizer)
#define UK_GUARDS_ARE_TAKEN
#endif
#endif

#ifndef UK_GUARDS_ARE_TAKEN

namespace uk::internal::interpose {
namespace {

using Guard = std::atomic<std::uint32_t>;

// The compiler's own check reads the first byte.
constexpr std::uint32_t kFree = 0, kDone = 1, kBusy = 1 << 8, kHasWaiters = 1 << 16;

void Leave(Guard* guard, std::uint32_t state) {
  EndInitialiser != nullptr ? EndInitialiser() : NoteUnlocked();
  if ((guard->exchange(state) & kHasWaiters) == 0) return;
  if (WakeGuardsWaiters != nullptr) return WakeGuardsWaiters(guard);
  Sys(SYS_futex, guard, FUTEX_WAKE, INT_MAX);
}

void Await(Guard* guard, std::uint32_t state) {
  if (AwaitGuard != nullptr) return AwaitGuard(*guard, state);
  Sys(SYS_futex, guard, FUTEX_WAIT, state, nullptr);
}

}  // namespace

UK_REPLACE(int, __cxa_guard_acquire, (Guard * guard)) {
  while (true) {
    std::uint32_t state = kFree;
    if (guard->compare_exchange_strong(state, kBusy)) break;
    if (state == kDone) return 0;
    if (guard->compare_exchange_strong(state, state | kHasWaiters)) {
      Await(guard, state | kHasWaiters);
    }
  }
  BeginInitialiser != nullptr ? BeginInitialiser() : NoteLocked();
  return 1;
}

UK_REPLACE(void, __cxa_guard_release, (Guard * guard)) { Leave(guard, kDone); }

UK_REPLACE(void, __cxa_guard_abort, (Guard * guard)) { Leave(guard, kFree); }

}  // namespace uk::internal::interpose

#endif
