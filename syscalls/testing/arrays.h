// Counts and refuses new[], from which the blocks of a BufferedSocket come.

#ifndef UK_SYSCALLS_TESTING_ARRAYS_H_
#define UK_SYSCALLS_TESTING_ARRAYS_H_

#include <atomic>
#include <cstddef>

namespace uk::test {

extern std::atomic<bool> refuses_arrays;
extern std::atomic<int> live_arrays;
extern std::atomic<int> arrays_made;
extern std::atomic<std::size_t> largest_array;

}  // namespace uk::test

#endif  // UK_SYSCALLS_TESTING_ARRAYS_H_
