#ifndef UK_SYNC_TESTING_LOCKS_H_
#define UK_SYNC_TESTING_LOCKS_H_

#include <mutex>
#include <thread>

namespace uk::test {

// Whether a try by another thread succeeds.
template <typename Lock>
bool FreeForOthers(Lock& lock) {
  bool free = false;
  std::thread([&] { free = std::unique_lock(lock, std::try_to_lock).owns_lock(); }).join();
  return free;
}

}  // namespace uk::test

#endif  // UK_SYNC_TESTING_LOCKS_H_
