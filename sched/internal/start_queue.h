// The start queue: created threads whose context is not built yet. Any kernel thread may use it.

#ifndef UK_SCHED_INTERNAL_START_QUEUE_H_
#define UK_SCHED_INTERNAL_START_QUEUE_H_

#include <array>
#include <atomic>
#include <bit>
#include <cstdint>

#include "uk/sched/internal/user_thread.h"
#include "uk/sync/spin_lock.h"

namespace uk::internal {

// First in, first out within a generation, and the youngest generation first. A tree of threads
// thus runs depth first and needs a few hundred stacks, where one queue would hold a whole level of
// it. A thief takes from the oldest generation, which is likely to have the most work below it.
class StartQueue {
 public:
  static constexpr int kGenerations = 16;

  // These are seq_cst for the sleep handshake.
  std::uint32_t size() const {
    return static_cast<std::uint32_t>(counts_.load()) + (own() != nullptr ? 1 : 0);
  }
  bool empty() const { return counts_.load() == 0 && own() == nullptr; }
  bool has_stealable() const { return counts_.load() >= kOneStealable; }

  // With `fence`, the push is seq_cst too.
  void Push(Thread& thread, bool fence) {
    const LockGuard lock(lock_);
    List& list = lists_[thread.generation];
    thread.next = nullptr;
    (list.first == nullptr ? list.first : list.last->next) = &thread;
    list.last = &thread;
    occupied_ |= 1U << thread.generation;
    const std::uint64_t counts = counts_.load(std::memory_order_relaxed) + Weight(thread);
    if (fence) {
      counts_.store(counts);
    } else {
      counts_.store(counts, std::memory_order_relaxed);
    }
  }

  // For the owner, once it has found the queue empty. The thread is the next to be popped, even if
  // others have come meanwhile, and nobody steals it. This takes no lock.
  void PushOwn(Thread& thread) { own_.store(&thread, std::memory_order_relaxed); }

  // Each returns null if there is nothing to take. The first two are the owner's.
  Thread* PopYoungest() {
    if (Thread* const thread = own()) {
      own_.store(nullptr, std::memory_order_relaxed);
      return thread;
    }
    const LockGuard lock(lock_);
    return occupied_ == 0 ? nullptr : Unlink(31 - std::countl_zero(occupied_), nullptr);
  }

  // Takes from each generation in turn, so that none starves.
  Thread* PopInRotation();

  // Takes a thread that may run on cpu_vp `thief`.
  Thread* Steal(int thief);

 private:
  struct List {
    Thread* first = nullptr;
    Thread* last = nullptr;
  };

  static constexpr std::uint64_t kOneStealable = std::uint64_t{1} << 32;

  static std::uint64_t Weight(const Thread& thread) {
    return thread.stealable ? kOneStealable + 1 : 1;
  }

  Thread* own() const { return own_.load(std::memory_order_relaxed); }

  // Removes the thread after `previous`, or the first.
  Thread* Unlink(int generation, Thread* previous) UK_REQUIRES(lock_) {
    List& list = lists_[generation];
    Thread*& link = previous == nullptr ? list.first : previous->next;
    Thread* const thread = link;
    link = thread->next;
    if (list.last == thread) list.last = previous;
    if (list.first == nullptr) occupied_ &= ~(1U << generation);
    counts_.store(counts_.load(std::memory_order_relaxed) - Weight(*thread),
                  std::memory_order_relaxed);
    return thread;
  }

  SpinLock lock_;
  std::uint32_t occupied_ = 0;            // A bit for each generation that has a thread.
  std::atomic<std::uint64_t> counts_{0};  // Stealable threads above, all threads below.
  std::atomic<Thread*> own_{nullptr};     // In no list. Only the owner writes it.
  int rotation_ = 0;
  std::array<List, kGenerations> lists_;
};

}  // namespace uk::internal

#endif  // UK_SCHED_INTERNAL_START_QUEUE_H_
