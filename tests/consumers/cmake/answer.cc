#include <iostream>

#include "uk/ukthreads.h"

int main() {
  const absl::Status status = uk::Run([] {
    absl::StatusOr<uk::JoinHandle<int>> thread = uk::Spawn([] { return 6 * 7; });
    if (!thread.ok()) return thread.status();
    std::cout << thread->Join() << '\n';
    return absl::OkStatus();
  });
  if (!status.ok()) std::cerr << status << '\n';
  return status.ok() ? 0 : 1;
}
