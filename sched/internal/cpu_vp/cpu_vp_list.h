// Every running cpu_vp of the process, for the thread dump, the watchdog and debuggers.

#ifndef UK_SCHED_INTERNAL_CPU_VP_CPU_VP_LIST_H_
#define UK_SCHED_INTERNAL_CPU_VP_CPU_VP_LIST_H_

#include <pthread.h>
#include <sys/types.h>

#include <cstdint>
#include <vector>

#include "uk/sched/internal/base/backtrace.h"
#include "uk/sched/internal/base/blocked_call.h"
#include "uk/sched/internal/thread/user_thread.h"

namespace uk::internal {

// Lists the calling kernel thread's cpu_vp for as long as it lives.
struct ListedCpuVp {
  ListedCpuVp(CpuVp& vp, Thread& dispatcher);
  ListedCpuVp(const ListedCpuVp&) = delete;
  ListedCpuVp& operator=(const ListedCpuVp&) = delete;
  ~ListedCpuVp();

  // The caller's, or null. Safe in a signal handler.
  static ListedCpuVp* OfCaller();

  // The thread that counts as running, or null for the dispatcher. Any kernel thread may ask.
  Thread* Running() const;

  CpuVp* const vp;
  Thread* const dispatcher;
  Parker* const* const installed_parker;
  const pthread_t handle;
  const pid_t tid;
  const int index;
  std::uint64_t serial = 0;  // Never reused.
  ListedCpuVp* next = nullptr;

  // See hold.cc.
  std::atomic<std::uint32_t> hold{0};
  std::uintptr_t stack_pointer = 0;
  Backtrace backtrace;
  BlockedCall call_to_repeat;
};

// While one lives, no cpu_vp starts or stops. Its owner must not suspend.
class CpuVpList {
 public:
  CpuVpList();
  CpuVpList(const CpuVpList&) = delete;
  CpuVpList& operator=(const CpuVpList&) = delete;
  ~CpuVpList();

  // Oldest first.
  std::vector<ListedCpuVp*> All() const;
};

}  // namespace uk::internal

#endif  // UK_SCHED_INTERNAL_CPU_VP_CPU_VP_LIST_H_
