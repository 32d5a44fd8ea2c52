#include "uk/syscalls/testing/arrays.h"

#include <new>

namespace uk::test {

std::atomic<bool> refuses_arrays{false};
std::atomic<int> live_arrays{0};
std::atomic<int> arrays_made{0};
std::atomic<std::size_t> largest_array{0};

}  // namespace uk::test

// operator new[] and operator delete[].
extern "C" void* __real__Znam(std::size_t size);
extern "C" void* __wrap__Znam(std::size_t size) {
  if (uk::test::refuses_arrays) throw std::bad_alloc();
  ++uk::test::live_arrays;
  ++uk::test::arrays_made;
  if (size > uk::test::largest_array) uk::test::largest_array = size;
  return __real__Znam(size);
}
extern "C" void __real__ZdaPv(void* array);
extern "C" void __wrap__ZdaPv(void* array) {
  --uk::test::live_arrays;
  __real__ZdaPv(array);
}
