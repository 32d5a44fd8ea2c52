#include "uk/context/thread_errno.h"

// The empty assembly keeps link-time optimisation from finding that this function is const too.
extern "C" [[gnu::noinline]] int* uk_errno_location() {
  asm volatile("" ::: "memory");
  return __errno_location();
}
