// Linked with a static libstdc++, whose guards for static initialisers interposition displaces.
// Exits with 0 if an initialiser that throws once then runs to its end once, for every thread.

#include <unistd.h>

#include <atomic>
#include <vector>

#include "uk/reactor/runtime.h"
#include "uk/sched/thread.h"

namespace {

std::atomic<int> runs{0};

int Initialise() {
  const int run = ++runs;
  usleep(5000);
  if (run == 1) throw run;
  return run;
}

int Value() {
  try {
    static const int value = Initialise();
    return value;
  } catch (int) {
    return Value();
  }
}

}  // namespace

int main() {
  int right = 0;
  const absl::Status status = uk::Run({.cpu_vps = 4}, [&] {
    std::vector<uk::JoinHandle<int>> threads(16);
    for (auto& thread : threads) thread = uk::Spawn(Value).value();
    for (auto& thread : threads) right += thread.Join() == 2 ? 1 : 0;
  });
  return status.ok() && right == 16 && runs == 2 ? 0 : 1;
}
