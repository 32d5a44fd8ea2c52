// Puts a thread in each state, and then stops for gdb_test.py: at `Arrived`, or by aborting.

#include <atomic>
#include <cstdio>
#include <cstdlib>
#include <mutex>
#include <string_view>

#include "uk/sched/scheduler.h"
#include "uk/sync/event.h"
#include "uk/sync/mutex.h"

namespace {

uk::Mutex ledger;
uk::Event finish;
std::atomic<bool> computing{false};

[[gnu::noinline]] void AwaitOrder(int order) {
  const std::lock_guard lock(ledger);
  finish.Wait();
  std::printf("order %d done\n", order);
}

[[gnu::noinline]] void Audit() { const std::lock_guard lock(ledger); }

[[gnu::noinline]] void Crunch() {
  computing = true;
  while (!finish.is_set()) {
  }
}

[[gnu::noinline]] void Poll() {
  while (!finish.is_set()) uk::Yield();
}

[[gnu::noinline]] void Arrived(std::string_view action) {
  if (action == "abort") std::abort();
}

void Main(std::string_view action) {
  auto clerk = uk::Spawn({.name = "clerk", .cpu_vp = 0}, [] { AwaitOrder(42); });
  uk::Yield();
  auto auditor = uk::Spawn({.name = "auditor", .cpu_vp = 0}, Audit);
  auto manager = uk::Spawn({.name = "the manager", .cpu_vp = 0}, [&] { clerk->Join(); });
  auto poller = uk::Spawn({.name = "poller", .cpu_vp = 0}, Poll);
  auto cruncher = uk::Spawn({.name = "cruncher", .cpu_vp = 1}, Crunch);
  auto reserve = uk::Spawn({.name = "reserve", .cpu_vp = 0, .suspended = true}, [] {});
  auto idler = uk::Spawn({.name = "idler", .cpu_vp = 0}, []() -> uk::Turn<> {
    if (finish.is_set()) return uk::kDone;
    return uk::RestUntil(uk::Deadline::Never());
  });
  for (int i = 0; i < 1000; ++i) {
    uk::SpawnDetached({.name = "worker", .cpu_vp = 0, .stack_size = uk::kMinStackSize}, [] {
      finish.Wait();
    }).value();
  }
  while (!computing || uk::Scheduler::Current()->stats().cpu_vps[0].start_queue > 0) uk::Yield();
  auto newcomer = uk::Spawn({.name = "newcomer", .cpu_vp = 0}, [] {});
  Arrived(action);
  finish.Set();
  idler->Cancel();
}

}  // namespace

int main(int argc, char** argv) {
  const auto scheduler = uk::Scheduler::Start({.cpu_vps = 2}).value();
  return scheduler->Run([&] { Main(argc > 1 ? argv[1] : ""); }).ok() ? 0 : 1;
}
