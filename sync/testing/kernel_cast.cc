// The cast of a program that has no scheduler.

#include <thread>
#include <vector>

#include "uk/sync/testing/cast.h"

namespace uk::test {

std::vector<Cast> Casts() {
  const auto run = [](const Parts& parts) {
    const std::vector<std::jthread> threads(parts.begin(), parts.end());
  };
  return {{"Kernel", run}};
}

void YieldIfUserThread() {}

}  // namespace uk::test
