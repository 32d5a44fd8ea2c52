// What sched offers to the components above it, beyond its public headers. They include this file,
// and nothing else under sched/internal. They never see a cpu_vp, its queues or a thread's record.

#ifndef UK_SCHED_INTERNAL_INTERFACE_H_
#define UK_SCHED_INTERNAL_INTERFACE_H_

#include <cstdint>
#include <functional>

// IWYU pragma: begin_exports
#include "uk/sched/internal/base/counter.h"        // A statistic with one writer.
#include "uk/sched/internal/base/kernel_thread.h"  // What a reactive vp runs on.
#include "uk/sched/internal/base/poller.h"         // How a dispatcher looks for I/O.
#include "uk/sched/internal/base/timer_wheel.h"    // How a reactive vp keeps deadlines.
#include "uk/sched/internal/extension.h"           // Starting a scheduler that has I/O.
#include "uk/sched/internal/thread/lifecycle.h"    // Creating and joining without templates.
#include "uk/sched/internal/thread/rest_watch.h"   // Resting on a descriptor.
#include "uk/sched/internal/thread/task.h"         // What a thread runs.
#include "uk/sched/internal/thread/thread_view.h"  // The calling thread.
// IWYU pragma: end_exports

namespace uk::internal {

// Whether the caller is a user thread or a dispatcher.
inline bool OnCpuVp() { return ThisPoller() != nullptr; }

// For a poller, on its own cpu_vp: whether the dispatcher has a thread to run,
bool CpuVpHasWork();
// and whether a thread of this scheduler has lately held up its cpu_vp for long.
bool StalledLately(Deadline now);

// For a user thread: whether its cpu_vp has another that is ready to run.
bool OthersAreReady();

// Wraps the function of a new kernel thread, so that it leaves the CPU that the caller's cpu_vp may
// be pinned to.
std::function<void()> AsHelper(std::function<void()> body);

// The default set of the caller's scheduler, or null if the caller is not on a cpu_vp.
CpuVpSet* DefaultSetOfCaller();

// The address of a thread's slot, for a handle of one word. It is a multiple of kSlotAlignment, and
// stays mapped for the life of the process.
inline constexpr std::uintptr_t kSlotAlignment = 64;
std::uintptr_t SlotOf(ThreadRef thread);
// The thread that the slot holds now, or that it held last.
ThreadRef ThreadInSlot(std::uintptr_t slot);

}  // namespace uk::internal

#endif  // UK_SCHED_INTERNAL_INTERFACE_H_
