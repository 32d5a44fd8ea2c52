// Counts primes until a line is typed. One cpu_vp does both, because neither thread blocks it.

#include <cstdint>
#include <iostream>
#include <string>

#include "uk/ukthreads.h"

bool IsPrime(std::uint64_t number) {
  for (std::uint64_t divisor = 2; divisor * divisor <= number; ++divisor) {
    if (number % divisor == 0) return false;
  }
  return true;
}

int CountPrimes() {
  int count = 0;
  for (std::uint64_t number = 2; uk::CheckCancelled() == uk::WaitStatus::kOk; ++number) {
    if (IsPrime(number)) ++count;
    uk::MaybeYield();  // Lets the other threads run, every millisecond or two.
  }
  return count;
}

absl::Status CountUntilEnter() {
  auto counter = uk::Spawn(CountPrimes);
  if (!counter.ok()) return counter.status();
  std::string line;
  uk::Offload([&] { std::getline(std::cin, line); });  // Blocks a spare kernel thread instead.
  counter->Cancel();
  std::cout << "found " << counter->Join() << " primes\n";
  return absl::OkStatus();
}

int main() {
  const absl::Status status = uk::Run({.cpu_vps = 1}, CountUntilEnter);
  if (!status.ok()) std::cerr << status << '\n';
  return status.ok() ? 0 : 1;
}
