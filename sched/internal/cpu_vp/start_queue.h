// The start queue: created threads whose context is not built yet. Any kernel thread may use it.

#ifndef UK_SCHED_INTERNAL_CPU_VP_START_QUEUE_H_
#define UK_SCHED_INTERNAL_CPU_VP_START_QUEUE_H_

#include <array>
#include <atomic>
#include <bit>
#include <cstdint>

#include "uk/sched/internal/base/cpu_vp_mask.h"
#include "uk/sched/internal/thread/user_thread.h"
#include "uk/sched/scheduler.h"
#include "uk/sync/spin_lock.h"

namespace uk::internal {

// First in, first out within a generation, and the youngest generation first. A tree of threads
// thus runs depth first and needs a few hundred stacks, where one queue would hold a whole level of
// it. A thief takes from the oldest generation, which is likely to have the most work below it.
class StartQueue {
 public:
  static constexpr int kGenerations = 16;
  using Sizes = std::array<std::uint32_t, kGenerations>;

  // These are seq_cst for the sleep handshake.
  std::uint32_t size() const {
    return static_cast<std::uint32_t>(counts_.load()) + (own() != nullptr ? 1 : 0);
  }
  bool empty() const { return counts_.load() == 0 && own() == nullptr; }
  bool has_stealable() const { return counts_.load() >= kOneStealable; }

  // After has_stealable: false if none of those threads may run on cpu_vp `thief`. It may be true
  // for nothing, but then only until that cpu_vp has tried.
  bool MayHaveThreadFor(int thief) const {
    return ThievesAmong(thief / kBitsPerWord, CpuVpMask::BitOf(thief)) != 0;
  }
  // The same for one word of a CpuVpMask.
  std::uint64_t ThievesAmong(int word, std::uint64_t bits) const {
    return bits != 0 ? bits & thieves_[word].load(std::memory_order_relaxed) : 0;
  }

  // A guess: whether it has stealable threads, and some that are older than `generation`.
  bool HasStealableBefore(int generation) const {
    return (occupied() & ((1U << generation) - 1)) != 0 && has_stealable();
  }

  // With `fence`, the push is seq_cst too.
  void Push(Thread& thread, bool fence) {
    const LockGuard lock(lock_);
    List& list = lists_[thread.generation];
    thread.next = nullptr;
    (list.first == nullptr ? list.first : list.last->next) = &thread;
    list.last = &thread;
    ++sizes_[thread.generation];
    occupied_.store(occupied() | 1U << thread.generation, std::memory_order_relaxed);
    if (thread.stealable && thread.set != only_set_) Invite(*thread.set);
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

  // These two are the owner's, and return null if there is nothing to take.
  Thread* PopYoungest() {
    if (Thread* const thread = own()) {
      own_.store(nullptr, std::memory_order_relaxed);
      return thread;
    }
    const LockGuard lock(lock_);
    return occupied() == 0 ? nullptr : Unlink(31 - std::countl_zero(occupied()), nullptr);
  }
  Thread* PopFrom(int generation);

  // How many each generation holds.
  Sizes sizes();

  // Takes a thread that may run on cpu_vp `thief`, however deep it lies. If it had to pass over
  // many it takes several, linked through `next`, so that the search is not repeated for each.
  Thread* Steal(int thief);

 private:
  struct List {
    Thread* first = nullptr;
    Thread* last = nullptr;
  };

  static constexpr std::uint64_t kOneStealable = std::uint64_t{1} << 32;
  static constexpr int kBitsPerWord = CpuVpMask::kBitsPerWord;

  static std::uint64_t Weight(const Thread& thread) {
    return thread.stealable ? kOneStealable + 1 : 1;
  }

  std::uint32_t occupied() const { return occupied_.load(std::memory_order_relaxed); }
  Thread* own() const { return own_.load(std::memory_order_relaxed); }

  void Invite(const CpuVpSet& set) UK_REQUIRES(lock_);

  // Removes the thread after `previous`, or the first.
  Thread* Unlink(int generation, Thread* previous) UK_REQUIRES(lock_) {
    List& list = lists_[generation];
    Thread*& link = previous == nullptr ? list.first : previous->next;
    Thread* const thread = link;
    link = thread->next;
    if (list.last == thread) list.last = previous;
    if (--sizes_[generation] == 0) {
      occupied_.store(occupied() & ~(1U << generation), std::memory_order_relaxed);
    }
    counts_.store(counts_.load(std::memory_order_relaxed) - Weight(*thread),
                  std::memory_order_relaxed);
    return thread;
  }

  SpinLock lock_;
  std::atomic<std::uint32_t> occupied_{0};  // A bit for each generation that has a thread.
  std::atomic<std::uint64_t> counts_{0};    // Stealable threads above, all threads below.
  std::atomic<Thread*> own_{nullptr};       // In no list. Only the owner writes it.
  const CpuVpSet* only_set_ = nullptr;      // If not null, `thieves_` is exactly its members.
  Sizes sizes_{};
  std::array<List, kGenerations> lists_;
  // A bit for each cpu_vp that is in the set of some stealable thread. Written under the lock.
  std::array<std::atomic<std::uint64_t>, kMaxCpuVps / kBitsPerWord> thieves_{};
};

}  // namespace uk::internal

#endif  // UK_SCHED_INTERNAL_CPU_VP_START_QUEUE_H_
