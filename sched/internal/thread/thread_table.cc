#include "uk/sched/internal/thread/thread_table.h"

#include <sys/mman.h>

#include <mutex>
#include <vector>

#include "uk/arch/internal/interface.h"
#include "uk/sched/internal/cpu_vp/debugger_layout.h"

// Null unless LeakSanitizer is linked in.
extern "C" [[gnu::weak]] void __lsan_register_root_region(const void* start, std::size_t size);

namespace uk::internal {

struct ThreadTable;

struct ThreadSlab {
  static constexpr std::size_t kBytes = std::size_t{256} << 10;
  static constexpr std::size_t kSlots = kBytes / sizeof(ThreadSlot);

  ThreadTable* table;
  ThreadSlot* slots;
  std::size_t touched = 0;  // The slots from here on are all zeros.
  std::size_t in_use = 0;
  ThreadSlot* free = nullptr;
};

struct ThreadTable {
  // Slabs that fall empty keep their memory until there are this many free slots.
  static constexpr std::size_t kSpareSlots = 24 * ThreadSlab::kSlots;

  ThreadSlot* Take();
  void Put(ThreadSlot& slot);
  void DropMemory(ThreadSlab& slab);

  KernelMutex mutex;
  std::vector<ThreadSlab*> slabs;
  std::vector<ThreadSlab*> with_room;
  std::size_t free_slots = 0;  // Touched and not in use.
};

static std::atomic<ThreadTable*> thread_table{nullptr};

std::uint64_t first_id_after_fork = 0;

ThreadTableLayout LayoutOfThreadTable() {
  return {.pointer = &thread_table,
          .slabs = offsetof(ThreadTable, slabs),
          .slots = offsetof(ThreadSlab, slots),
          .touched = offsetof(ThreadSlab, touched)};
}

namespace {

std::atomic<std::uint64_t> next_id{1};

ThreadTable& Table() {
  ThreadTable* table = thread_table.load();
  if (table != nullptr) return *table;
  auto* fresh = new ThreadTable;
  if (thread_table.compare_exchange_strong(table, fresh)) return *fresh;
  delete fresh;
  return *table;
}

}  // namespace

ThreadSlot* ThreadTable::Take() {
  if (with_room.empty()) {
    void* memory = mmap(nullptr, ThreadSlab::kBytes, PROT_READ | PROT_WRITE,
                        MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (memory == MAP_FAILED) return nullptr;
    // What a live thread's record points to has not leaked.
    if (__lsan_register_root_region != nullptr)
      __lsan_register_root_region(memory, ThreadSlab::kBytes);
    slabs.push_back(new ThreadSlab{.table = this, .slots = static_cast<ThreadSlot*>(memory)});
    with_room.push_back(slabs.back());
  }
  ThreadSlab& slab = *with_room.back();
  if (++slab.in_use == ThreadSlab::kSlots) with_room.pop_back();
  ThreadSlot* slot = slab.free;
  if (slot != nullptr) {
    slab.free = slot->next_free;
    --free_slots;
  } else {
    slot = &slab.slots[slab.touched++];
    slot->slab = &slab;
  }
  return slot;
}

void ThreadTable::Put(ThreadSlot& slot) {
  ThreadSlab& slab = *slot.slab;
  if (slab.table != this) return;  // From before a fork.
  slot.next_free = slab.free;
  slab.free = &slot;
  ++free_slots;
  if (slab.in_use-- == ThreadSlab::kSlots) with_room.push_back(&slab);
  if (slab.in_use == 0 && free_slots > kSpareSlots) DropMemory(slab);
}

// Zeroing a slot opens its lock, so first make sure that the holder is not a stale ThreadRef.
void ThreadTable::DropMemory(ThreadSlab& slab) UK_NO_THREAD_SAFETY_ANALYSIS {
  for (std::size_t i = 0; i < slab.touched; ++i) slab.slots[i].lock.lock();
  if (madvise(slab.slots, ThreadSlab::kBytes, MADV_DONTNEED) != 0) {
    for (std::size_t i = 0; i < slab.touched; ++i) slab.slots[i].lock.unlock();
    return;
  }
  free_slots -= slab.touched;
  slab.touched = 0;
  slab.free = nullptr;
}

bool SlotCache::Refill() {
  ThreadTable& table = Table();
  const std::lock_guard lock(table.mutex);
  while (size_ < batch_) {
    ThreadSlot* const slot = table.Take();
    if (slot == nullptr) break;
    Put(*slot);
  }
  return size_ > 0;
}

void SlotCache::GiveBack(std::size_t count) {
  if (count == 0) return;
  ThreadTable& table = Table();
  const std::lock_guard lock(table.mutex);
  for (; count > 0; --count) table.Put(*Take());
}

void SlotCache::ReserveIds() {
  const std::uint64_t count = batch_ * batch_;
  next_id_ = next_id.fetch_add(count, std::memory_order_relaxed);
  end_id_ = next_id_ + count;
}

void ForEachThread(absl::FunctionRef<void(ThreadSlot&)> visit) {
  ThreadTable& table = Table();
  std::vector<std::span<ThreadSlot>> ranges;
  {
    const std::lock_guard lock(table.mutex);
    for (const ThreadSlab* slab : table.slabs) ranges.emplace_back(slab->slots, slab->touched);
  }
  for (const std::span<ThreadSlot> range : ranges) {
    for (ThreadSlot& slot : range) {
      const std::uint64_t id = slot.id();
      if (!slot.IsAlive(id)) continue;
      const LockGuard lock(slot.lock);
      if (slot.IsAlive(id)) visit(slot);
    }
  }
}

void ForgetThreadTable() {
  [[maybe_unused]] static ThreadTable* volatile parents = nullptr;  // For leak checkers.
  parents = thread_table.exchange(nullptr);
  first_id_after_fork = next_id.load();
}

}  // namespace uk::internal
