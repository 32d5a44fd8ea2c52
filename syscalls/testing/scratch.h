// A library with a thread-local buffer.

#ifndef UK_SYSCALLS_TESTING_SCRATCH_H_
#define UK_SYSCALLS_TESTING_SCRATCH_H_

#include <cstddef>

// The calling kernel thread's, aligned for any type.
extern "C" char* Scratch(std::size_t* size);

#endif  // UK_SYSCALLS_TESTING_SCRATCH_H_
