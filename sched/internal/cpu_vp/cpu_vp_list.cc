#include "uk/sched/internal/cpu_vp/cpu_vp_list.h"

#include <unistd.h>

#include <csignal>
#include <new>

#include "uk/sched/internal/cpu_vp/cpu_vp.h"
#include "uk/sched/internal/cpu_vp/debugger_layout.h"

extern "C" {
extern __thread uk::internal::Parker* uk_sync_parker;

// Newest first. Debuggers look for this name.
[[gnu::used, gnu::visibility("default")]] uk::internal::ListedCpuVp* uk_debug_cpu_vps = nullptr;
}

namespace uk::internal {

UK_DECLARE_THREAD_POINTER(ListedCpuVp, uk_sched_listed, OwnEntry)
UK_DEFINE_THREAD_POINTER(ListedCpuVp, uk_sched_listed, nullptr);

namespace {

// Not a std::mutex: under ThreadSanitizer, a cpu_vp that waits for one takes no signal.
SpinLock list_lock;
std::uint64_t next_serial = 0;

void ForgetInChild() {
  new (&list_lock) SpinLock;
  uk_debug_cpu_vps = nullptr;
  SetOwnEntry(nullptr);
}

}  // namespace

ListedCpuVp::ListedCpuVp(CpuVp& vp, Thread& dispatcher)
    : vp(&vp),
      dispatcher(&dispatcher),
      installed_parker(&uk_sync_parker),
      handle(pthread_self()),
      tid(gettid()),
      index(vp.index()) {
  SetOwnEntry(this);
  sigset_t hold_signal;
  sigemptyset(&hold_signal);
  sigaddset(&hold_signal, SIGURG);
  pthread_sigmask(SIG_UNBLOCK, &hold_signal, nullptr);

  const CpuVpList list;
  PublishDebuggerLayout(*this);
  serial = next_serial++;
  next = uk_debug_cpu_vps;
  uk_debug_cpu_vps = this;
}

ListedCpuVp::~ListedCpuVp() {
  const CpuVpList list;
  ListedCpuVp** link = &uk_debug_cpu_vps;
  while (*link != this) link = &(*link)->next;
  *link = next;
  SetOwnEntry(nullptr);
}

ListedCpuVp* ListedCpuVp::OfCaller() { return OwnEntry(); }

Thread* ListedCpuVp::Running() const {
  Parker* const parker = __atomic_load_n(installed_parker, __ATOMIC_RELAXED);
  return parker != dispatcher ? static_cast<Thread*>(parker) : nullptr;
}

CpuVpList::CpuVpList() UK_NO_THREAD_SAFETY_ANALYSIS {
  [[maybe_unused]] static const int registered = pthread_atfork(nullptr, nullptr, ForgetInChild);
  list_lock.lock();
}

CpuVpList::~CpuVpList() UK_NO_THREAD_SAFETY_ANALYSIS { list_lock.unlock(); }

std::vector<ListedCpuVp*> CpuVpList::All() const {
  std::vector<ListedCpuVp*> all;
  for (ListedCpuVp* vp = uk_debug_cpu_vps; vp != nullptr; vp = vp->next) all.push_back(vp);
  return {all.rbegin(), all.rend()};
}

}  // namespace uk::internal
