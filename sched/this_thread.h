// What a thread does to, and asks about, itself. All of it may be called on a kernel thread too.
//
//   while (uk::Sleep(absl::Seconds(1)) == uk::WaitStatus::kOk) Tick();  // Until cancelled.

#ifndef UK_SCHED_THIS_THREAD_H_
#define UK_SCHED_THIS_THREAD_H_

#include <cstddef>
#include <span>
#include <string_view>

#include "uk/context/thread_errno.h"
#include "uk/sched/internal/thread/yield.h"
#include "uk/sched/thread_ref.h"
#include "uk/sync/deadline.h"
#include "uk/sync/wait_status.h"

namespace uk {

// Lets every other ready thread of this cpu_vp run once. A kernel thread offers its CPU.
inline void Yield() { uk_sched_yield(); }

// For the loop of a long computation. Once the caller has run for a time slice of 1 to 2 ms, it
// lets whatever waits for this cpu_vp have a turn: threads, I/O and timers. Otherwise it takes
// about a nanosecond. It does nothing on a kernel thread.
inline void MaybeYield() { uk_sched_maybe_yield(); }

// kOk once `deadline` has passed, which takes at least a Yield. Any other status means that the
// sleep was cut short: kTimedOut is the deadline of an enclosing CancelScope.
WaitStatus Sleep(Deadline deadline);

// Names no thread on a kernel thread.
ThreadRef CurrentThread();

// The index of the caller's cpu_vp, or -1 on a kernel thread.
int CurrentCpuVp();

// The view lasts until the thread is renamed or ends. Empty on a kernel thread, where renaming does
// nothing.
std::string_view ThreadName();
void SetThreadName(std::string_view name);

// The caller's whole stack, lowest address first, without its guard. It grows down from the end. A
// thread that rests has another in each turn. A kernel thread gets what pthreads reports, or an
// empty span if that is not the stack in use, as in the forked child of a user thread.
std::span<std::byte> CurrentStack();

// Collects the lowest signal that ThreadRef::Signal has made pending, or returns 0. If that leaves
// others, they interrupt the next wait, so a thread that takes one for each interruption sees them
// all. Once none is left, they no longer do.
int TakeSignal();

}  // namespace uk

#endif  // UK_SCHED_THIS_THREAD_H_
