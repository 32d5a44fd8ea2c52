#include "uk/sched/thread_local.h"

#include <atomic>
#include <utility>

#include "uk/sched/internal/cpu_vp/cpu_vp.h"

namespace uk::internal {

// A list of a thread's values, newest first.
class LocalStorage {
 public:
  std::uint64_t key;
  void* value;
  void (*destroy)(void*);
  LocalStorage* older;
};

namespace {

struct KernelThreadLocals {
  ~KernelThreadLocals() { DestroyLocals(newest); }
  LocalStorage* newest = nullptr;
};

[[gnu::noinline]] LocalStorage*& LocalsOfKernelThread() {
  thread_local KernelThreadLocals locals;
  return locals.newest;
}

LocalStorage*& Locals() {
  Thread* thread = ThisThread();
  return thread != nullptr ? thread->locals : LocalsOfKernelThread();
}

}  // namespace

std::uint64_t NewLocalKey() {
  static std::atomic<std::uint64_t> next{1};
  return next.fetch_add(1, std::memory_order_relaxed);
}

void* FindLocal(std::uint64_t key) {
  for (const LocalStorage* entry = Locals(); entry != nullptr; entry = entry->older) {
    if (entry->key == key) return entry->value;
  }
  return nullptr;
}

void AddLocal(std::uint64_t key, void* value, void (*destroy)(void*)) {
  LocalStorage*& newest = Locals();
  newest = new LocalStorage{key, value, destroy, newest};
}

// A destructor may use other values, or bring new ones into being.
void DestroyLocals(LocalStorage*& storage) {
  while (storage != nullptr) {
    const LocalStorage entry = *storage;
    delete std::exchange(storage, entry.older);
    entry.destroy(entry.value);
  }
}

}  // namespace uk::internal
