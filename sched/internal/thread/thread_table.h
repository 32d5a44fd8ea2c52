// Where thread records live: slabs that stay mapped for the life of the process.
//
// So a stale ThreadRef can always lock a slot and find that the id has changed, a join handle may
// outlive its scheduler, and a dump or a debugger finds every thread at no cost to creating one.

#ifndef UK_SCHED_INTERNAL_THREAD_THREAD_TABLE_H_
#define UK_SCHED_INTERNAL_THREAD_THREAD_TABLE_H_

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <new>

#include "absl/functional/function_ref.h"
#include "uk/arch/cpu.h"
#include "uk/sched/internal/thread/user_thread.h"
#include "uk/sched/thread_ref.h"
#include "uk/sync/spin_lock.h"

namespace uk::internal {

struct ThreadSlab;

// All zeros is a valid, empty slot.
struct alignas(arch::kCacheLineSize) ThreadSlot {
  // The low bits of `status`; the id is above them.
  static constexpr std::uint64_t kSuspended = 1, kDetached = 2, kJoined = 4, kEnded = 8;
  static constexpr int kFlagBits = 4;

  static ThreadSlot& Of(Thread& thread) { return *reinterpret_cast<ThreadSlot*>(&thread); }
  static ThreadSlot* Of(ThreadRef ref) { return ref.slot_; }

  Thread& thread() { return *std::launder(reinterpret_cast<Thread*>(storage)); }
  ThreadRef Ref() { return {this, id()}; }

  std::uint64_t id() const { return status.load(std::memory_order_acquire) >> kFlagBits; }
  std::uint64_t flags() const {
    return status.load(std::memory_order_acquire) % (std::uint64_t{1} << kFlagBits);
  }

  // Whether this holds thread `id`, with none of the flags in `without`.
  bool Holds(std::uint64_t id, std::uint64_t without) const {
    const std::uint64_t word = status.load(std::memory_order_acquire);
    return word >> kFlagBits == id && id != 0 && (word & without) == 0;
  }
  // While this is true and `lock` is held, the thread and its scheduler stay.
  bool IsAlive(std::uint64_t id) const { return Holds(id, kEnded); }

  ThreadRef Publish(std::uint64_t id, std::uint64_t flags) {
    status.store(id << kFlagBits | flags, std::memory_order_release);
    return {this, id};
  }

  // Under `lock`.
  void Flip(std::uint64_t flag) {
    status.store(status.load(std::memory_order_relaxed) ^ flag, std::memory_order_release);
  }

  alignas(Thread) std::byte storage[sizeof(Thread)];
  // A new thread publishes itself here without the lock. That is safe because the last status of
  // the one before, ended and either detached or joined, allows no change.
  std::atomic<std::uint64_t> status;
  SpinLock lock;
  ThreadSlab* slab;
  ThreadSlot* next_free;
};

// Slots and ids for one kernel thread, taken from the table in batches.
class SlotCache {
 public:
  explicit SlotCache(std::size_t batch) : batch_(batch) {}
  SlotCache(const SlotCache&) = delete;
  SlotCache& operator=(const SlotCache&) = delete;
  ~SlotCache() { GiveBack(size_); }

  // Null if there is no memory.
  ThreadSlot* Take() {
    if (size_ == 0 && !Refill()) return nullptr;
    ThreadSlot* const slot = free_;
    free_ = slot->next_free;
    --size_;
    return slot;
  }

  void Put(ThreadSlot& slot) {
    slot.next_free = free_;
    free_ = &slot;
    if (++size_ > 2 * batch_) GiveBack(batch_);
  }

  std::uint64_t NewId() {
    if (next_id_ == end_id_) ReserveIds();
    return next_id_++;
  }

 private:
  bool Refill();
  void GiveBack(std::size_t count);
  void ReserveIds();

  const std::size_t batch_;
  ThreadSlot* free_ = nullptr;
  std::size_t size_ = 0;
  std::uint64_t next_id_ = 0;
  std::uint64_t end_id_ = 0;
};

// Visits every thread that is alive, in any scheduler, with its slot locked.
void ForEachThread(absl::FunctionRef<void(ThreadSlot&)> visit);

// For a forked child: leaves the parent's slots where they are and starts afresh.
void ForgetThreadTable();

extern std::uint64_t first_id_after_fork;

// Whether the thread belongs to the process that forked this one. Its slot's lock may then be held
// for good, and its cpu_vp is gone.
inline bool IsInherited(ThreadRef thread) { return thread.id() < first_id_after_fork; }

}  // namespace uk::internal

#endif  // UK_SCHED_INTERNAL_THREAD_THREAD_TABLE_H_
