#include "syscalls/c_api/read_holds.h"

#include <pthread.h>

#include <atomic>

#include "uk/sched/internal/interface.h"
#include "uk/sched/thread_local.h"

// The list lives in the thread's local storage. If the thread loses that while it holds a lock, the
// list is put on a shelf under the thread's id, where its next use finds it.

namespace uk::internal {
namespace {

// Shelves are reused and never freed. They take no lock, which a fork could leave held.
struct Shelf {
  std::atomic<std::uint64_t> owner;  // A parker's id, or 0 if it is free.
  ReadHolds* holds;                  // The owner's alone.
  Shelf* next;
};

constinit std::atomic<Shelf*> shelves{nullptr};

void Shelve(ReadHolds* holds) {
  const std::uint64_t self = Parker::Current().id();
  for (Shelf* shelf = shelves.load(); shelf != nullptr; shelf = shelf->next) {
    if (std::uint64_t free = 0; shelf->owner.compare_exchange_strong(free, self)) {
      shelf->holds = holds;
      return;
    }
  }
  auto* const added = new Shelf{.owner = self, .holds = holds, .next = shelves.load()};
  while (!shelves.compare_exchange_weak(added->next, added)) {
  }
}

ReadHolds* TakeShelvedOrNew() {
  const std::uint64_t self = Parker::Current().id();
  for (Shelf* shelf = shelves.load(); shelf != nullptr; shelf = shelf->next) {
    if (shelf->owner.load() != self) continue;
    ReadHolds* const holds = shelf->holds;
    shelf->owner.store(0);
    return holds;
  }
  return new ReadHolds;
}

void DeleteOrShelve(void* value) {
  auto* const holds = static_cast<ReadHolds*>(value);
  holds->empty() ? delete holds : Shelve(holds);
}

std::uint64_t Key() {
  static const std::uint64_t key = NewLocalKey();
  return key;
}

// It runs before the scheduler's own handler, which turns a user thread into a kernel thread with
// other local storage.
void AfterForkInChild() {
  if (ThreadView::Current() == nullptr) return;
  if (void* const holds = FindLocal(Key())) Shelve(static_cast<ReadHolds*>(holds));
}

[[gnu::constructor(102)]] void HoldAcrossForks() {
  Key();
  pthread_atfork(nullptr, nullptr, AfterForkInChild);
}

}  // namespace

ReadHolds& ReadHoldsOfCaller() {
  if (void* const found = FindLocal(Key())) return *static_cast<ReadHolds*>(found);
  ReadHolds* const holds = TakeShelvedOrNew();
  AddLocal(Key(), holds, DeleteOrShelve);
  return *holds;
}

}  // namespace uk::internal
