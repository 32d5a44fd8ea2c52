// Which read-write locks a thread holds for reading. Each thread has its own list, so that readers
// share nothing but the lock itself.

#ifndef UK_SYSCALLS_C_API_READ_HOLDS_H_
#define UK_SYSCALLS_C_API_READ_HOLDS_H_

#include <cstdint>
#include <vector>

namespace uk::internal {

struct ReadHold {
  const void* lock;
  std::uint64_t depth;
};
using ReadHolds = std::vector<ReadHold>;

// Unlike a ThreadLocal, it is still whole in the destructors of the thread's other locals, in exit
// handlers, and in a forked child.
ReadHolds& ReadHoldsOfCaller();

}  // namespace uk::internal

#endif  // UK_SYSCALLS_C_API_READ_HOLDS_H_
