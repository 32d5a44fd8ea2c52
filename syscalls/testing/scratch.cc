#include "uk/syscalls/testing/scratch.h"

char* Scratch(std::size_t* size) {
  alignas(std::max_align_t) static thread_local char scratch[UK_SCRATCH_SIZE];
  *size = sizeof scratch;
  return scratch;
}
