// Finds cycles of threads that wait for each other's mutexes. Debug builds only.

#ifndef UK_SYNC_INTERNAL_DEADLOCK_H_
#define UK_SYNC_INTERNAL_DEADLOCK_H_

#include <atomic>
#include <cstdint>

namespace uk::internal {

// The caller is about to wait, without a deadline, for the mutex that starts with `word`. If that
// closes a cycle, reports it and ends the process.
void NoteMutexWait(const std::atomic<std::uintptr_t>& word);
void NoteMutexWaitEnded();

}  // namespace uk::internal

#endif  // UK_SYNC_INTERNAL_DEADLOCK_H_
