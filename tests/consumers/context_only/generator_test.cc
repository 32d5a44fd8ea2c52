// A generator on a plain array: contexts without a scheduler.

#include <cstddef>

#include "uk/context/context.h"

namespace {

uk::Context caller, generator;
alignas(16) std::byte stack[64 * 1024];

uk::Context& Squares(void* out) {
  for (int i = 1; i <= 3; ++i) {
    *static_cast<int*>(out) = i * i;
    uk::Context::Switch(generator, caller);
  }
  *static_cast<int*>(out) = 0;
  return caller;
}

}  // namespace

int main() {
  int value = 0, sum = 0;
  generator.Prepare(stack, Squares, &value);
  do {
    uk::Context::Switch(caller, generator);
    sum += value;
  } while (value != 0);
  return sum == 1 + 4 + 9 ? 0 : 1;
}
