// A malloc that takes a mutex for two sizes, and otherwise is libc's.

#ifndef UK_SYSCALLS_TESTING_LOCKING_ALLOCATOR_H_
#define UK_SYSCALLS_TESTING_LOCKING_ALLOCATOR_H_

#include <cstddef>
#include <functional>

namespace uk::test {

// The first takes its mutex in a function that has replaced malloc on the stack. The second has a
// mutex to itself, and is a size that nothing but a test asks for.
inline constexpr std::size_t kCommonSize = 1 << 20, kRareSize = 123'457;

// For the next allocation of such a size on the calling kernel thread.
void WhileNextAllocationHoldsItsLock(std::function<void()> action);

}  // namespace uk::test

#endif  // UK_SYSCALLS_TESTING_LOCKING_ALLOCATOR_H_
