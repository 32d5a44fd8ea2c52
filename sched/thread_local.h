// A variable of which each thread, user or kernel, has its own. The keyword `thread_local` gives
// one per cpu_vp instead, shared by all the threads there.
//
//   uk::ThreadLocal<std::string> request_id;
//   *request_id = NewId();
//
// A thread's value is value-initialised at its first use. It is destroyed when that thread ends,
// newest first, before any joiner wakes; the destructor may suspend. Values outlive their
// ThreadLocal, and a look-up takes time in proportion to how many the thread has.

#ifndef UK_SCHED_THREAD_LOCAL_H_
#define UK_SCHED_THREAD_LOCAL_H_

#include <cstdint>

#include "uk/arch/platform.h"
#include "uk/sched/version.h"

namespace uk {
namespace internal {

class LocalStorage;

std::uint64_t NewLocalKey();
void* FindLocal(std::uint64_t key);
void AddLocal(std::uint64_t key, void* value, void (*destroy)(void*));
void DestroyLocals(LocalStorage*& storage);

}  // namespace internal

template <typename T>
class ThreadLocal {
 public:
  ThreadLocal() = default;
  ThreadLocal(const ThreadLocal&) = delete;
  ThreadLocal& operator=(const ThreadLocal&) = delete;

  T& operator*() const {
    if (void* found = internal::FindLocal(key_)) return *static_cast<T*>(found);
    T* value = new T();
    internal::AddLocal(key_, value, [](void* old) { delete static_cast<T*>(old); });
    return *value;
  }

  T* operator->() const { return &**this; }

 private:
  const std::uint64_t key_ = internal::NewLocalKey();
};

}  // namespace uk

#endif  // UK_SCHED_THREAD_LOCAL_H_
