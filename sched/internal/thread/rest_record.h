// What a resting thread keeps in place of a stack. It is part of the thread's task.
//
// A rest is a wait whose two halves run on different stacks:
//
//   end of a turn (BeginRest)      dispatcher               start of the next turn (BeginTurn)
//   arm the parker                 release the stack        withdraw the timer and the watch
//   watch the descriptor           let the thread roam      read how the wait ended
//   arm the timer                  ...
//   return from Thread::Main       give it a stack again
//
// So the same wakers claim it in the same way as a parked thread, and one may do so before the
// stack is gone. Thread::whereabouts settles who then queues the thread.

#ifndef UK_SCHED_INTERNAL_THREAD_REST_RECORD_H_
#define UK_SCHED_INTERNAL_THREAD_REST_RECORD_H_

#include <cstddef>

#include "uk/arch/cpu.h"
#include "uk/sched/internal/thread/rest_watch.h"
#include "uk/sched/rest.h"
#include "uk/sync/internal/interface.h"

namespace uk::internal {

class Thread;
class TimerHost;

class RestRecord {
 public:
  // For the thread, before and after its function. BeginTurn returns how the last rest ended.
  WaitStatus BeginTurn();
  void BeginRest(const Rest& rest);

  const Wait& wait() const { return wait_; }
  // Null unless it rests on a descriptor.
  const RestWatch* watch() const { return watch_; }

  // The dispatcher's.
  std::size_t stack_size = 0;
  bool lacks_stack = false;  // It has been woken, and there was none to be had.

 private:
  bool StartWatch(Thread& thread, const RestRequest& request);
  WaitStatus Interpret(const Thread& thread, WaitStatus status) const;

  bool resting_ = false;
  bool armed_ = false;
  WaitStatus status_ = WaitStatus::kOk;  // Of a rest that is not `armed_`.
  arch::FloatControl float_control_;
  Wait wait_;
  TimerHost* keeper_ = nullptr;
  RestWatch* watch_ = nullptr;
  alignas(void*) std::byte watch_storage_[RestWatch::kMaxSize];
};

}  // namespace uk::internal

#endif  // UK_SCHED_INTERNAL_THREAD_REST_RECORD_H_
