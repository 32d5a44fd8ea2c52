// What the workloads of one round of stress share.

#ifndef UK_TESTS_STRESS_ROUND_H_
#define UK_TESTS_STRESS_ROUND_H_

#include <atomic>
#include <cstdint>
#include <functional>
#include <span>
#include <string>
#include <thread>
#include <vector>

#include "uk/sched/thread.h"
#include "uk/sync/wait_group.h"
#include "uk/syscalls/testing/interrupter.h"

namespace uk::test {

// Relaxed, so that ThreadSanitizer sees no order here that the runtime does not make itself.
class Tally {
 public:
  void operator+=(std::int64_t count) { count_.fetch_add(count, std::memory_order_relaxed); }
  std::int64_t get() const { return count_.load(std::memory_order_relaxed); }

 private:
  std::atomic<std::int64_t> count_{0};
};

// Since the program began.
struct Totals {
  Tally calls;  // That succeeded. While it stands still, nothing makes progress.
  Tally cut_short;
  Tally messages;
  Tally bytes;
  Tally connections;
  Tally threads;
  Tally migrations;
  Tally rests;
  Tally rescues;
};
inline Totals totals;

// Names the round in whatever ends the process from now on.
void NameRound(const std::string& name);
[[noreturn]] void FailRound(const std::string& why);

void Expect(bool holds, const char* what);
void ExpectEqual(std::int64_t got, std::int64_t expected, const char* what);

// One thread of a workload.
class Actor : public Random {
 public:
  Actor(std::uint64_t seed, Interrupter& interrupter) : Random(seed), interrupter_(interrupter) {}

  // Repeats `call`, which returns a result or minus an error, while it is cut short or lacks
  // descriptors or memory.
  long Persist(const std::function<long(Deadline)>& call);
  // The same for the waits of sync. Returns kOk or kClosed.
  WaitStatus Await(const std::function<WaitStatus(Deadline)>& wait);

  // Now and then it yields or sleeps.
  void Dawdle();
  ThreadOptions AnyOptions();
  // One for another thread.
  Actor Fork() { return {Next(), interrupter_}; }

 private:
  Interrupter& interrupter_;
};

// Actors on user threads and now and then a kernel thread. It joins them when it goes.
class Crew {
 public:
  explicit Crew(Actor& leader) : leader_(leader) {}
  ~Crew();

  void Add(const char* name, const std::function<void(Actor&)>& body);
  void AddUserThread(const char* name, const std::function<void(Actor&)>& body);

 private:
  Actor& leader_;
  std::vector<JoinHandle<>> user_threads_;
  std::vector<std::thread> kernel_threads_;
  WaitGroup running_;
};

// Each runs on a user thread, and checks that what went in came out.
struct Workload {
  const char* name;
  void (*run)(Actor&);
};
std::span<const Workload> ThreadWorkloads();
std::span<const Workload> IoWorkloads();
std::span<const Workload> UnevenWorkloads();
void ServePipelines(Actor& leader);

}  // namespace uk::test

#endif  // UK_TESTS_STRESS_ROUND_H_
