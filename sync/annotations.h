// Clang's thread-safety annotations (-Wthread-safety), and a guard that the analysis understands.
// libstdc++'s std::lock_guard works with every lock here too, but is invisible to the analysis.
//
//   uk::Mutex mutex;
//   int count UK_GUARDED_BY(mutex) = 0;
//
//   uk::LockGuard lock(mutex);
//   ++count;

#ifndef UK_SYNC_ANNOTATIONS_H_
#define UK_SYNC_ANNOTATIONS_H_

#include "uk/arch/platform.h"
#include "uk/sync/version.h"

#ifdef __clang__
#define UK_INTERNAL_ANNOTATE(x) __attribute__((x))
#else
#define UK_INTERNAL_ANNOTATE(x)
#endif

#define UK_GUARDED_BY(lock) UK_INTERNAL_ANNOTATE(guarded_by(lock))
#define UK_REQUIRES(...) UK_INTERNAL_ANNOTATE(requires_capability(__VA_ARGS__))
#define UK_REQUIRES_SHARED(...) UK_INTERNAL_ANNOTATE(requires_shared_capability(__VA_ARGS__))
#define UK_NO_THREAD_SAFETY_ANALYSIS UK_INTERNAL_ANNOTATE(no_thread_safety_analysis)

#define UK_LOCKABLE UK_INTERNAL_ANNOTATE(capability("mutex"))
#define UK_SCOPED_LOCKABLE UK_INTERNAL_ANNOTATE(scoped_lockable)
#define UK_ACQUIRE(...) UK_INTERNAL_ANNOTATE(acquire_capability(__VA_ARGS__))
#define UK_RELEASE(...) UK_INTERNAL_ANNOTATE(release_capability(__VA_ARGS__))
#define UK_TRY_ACQUIRE(...) UK_INTERNAL_ANNOTATE(try_acquire_capability(__VA_ARGS__))
#define UK_ACQUIRE_SHARED(...) UK_INTERNAL_ANNOTATE(acquire_shared_capability(__VA_ARGS__))
#define UK_RELEASE_SHARED(...) UK_INTERNAL_ANNOTATE(release_shared_capability(__VA_ARGS__))
#define UK_TRY_ACQUIRE_SHARED(...) UK_INTERNAL_ANNOTATE(try_acquire_shared_capability(__VA_ARGS__))

namespace uk {

template <typename Lock>
class UK_SCOPED_LOCKABLE LockGuard {
 public:
  [[nodiscard]] explicit LockGuard(Lock& lock) UK_ACQUIRE(lock) : lock_(lock) { lock_.lock(); }
  LockGuard(const LockGuard&) = delete;
  LockGuard& operator=(const LockGuard&) = delete;
  ~LockGuard() UK_RELEASE() { lock_.unlock(); }

 private:
  Lock& lock_;
};

}  // namespace uk

#endif  // UK_SYNC_ANNOTATIONS_H_
