// Names a user thread without owning it. It is copyable, any thread may use it, and it stays safe
// after the thread has ended.
//
//   uk::ThreadRef reader = uk::CurrentThread();
//   ...
//   reader.Cancel();  // From elsewhere.

#ifndef UK_SCHED_THREAD_REF_H_
#define UK_SCHED_THREAD_REF_H_

#include <cstdint>

#include "absl/status/status.h"
#include "uk/arch/platform.h"
#include "uk/sched/version.h"

namespace uk {
namespace internal {
struct ThreadSlot;
}  // namespace internal

class ThreadRef {
 public:
  // Names no thread, and behaves like one that has ended.
  constexpr ThreadRef() = default;

  // Unique in the process and never reused. Zero for no thread.
  std::uint64_t id() const { return id_; }
  explicit operator bool() const { return id_ != 0; }
  friend bool operator==(const ThreadRef&, const ThreadRef&) = default;

  // In a forked child, true of all the parent's threads.
  bool HasEnded() const;

  // Starts a thread that was created suspended. FailedPrecondition for any other.
  absl::Status Resume() const;

  // Makes the thread's waits fail with kCancelled from now on, as if its whole body were a
  // CancelScope. Does nothing once it has ended.
  void Cancel() const;

  // Makes `signal` (1 to 64) pending for the thread, and ends its current or next cancellable wait
  // with kInterrupted (EINTR). No handler runs: the thread collects it with TakeSignal. Several
  // may end the same wait. NotFound once it has ended.
  absl::Status Signal(int signal) const;

 private:
  friend struct internal::ThreadSlot;

  ThreadRef(internal::ThreadSlot* slot, std::uint64_t id) : slot_(slot), id_(id) {}

  internal::ThreadSlot* slot_ = nullptr;
  std::uint64_t id_ = 0;
};

}  // namespace uk

#endif  // UK_SCHED_THREAD_REF_H_
