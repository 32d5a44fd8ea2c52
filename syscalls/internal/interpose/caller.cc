// Nothing here switches, and nothing is inlined, so no thread_local's address outlives a migration.

#include "uk/syscalls/internal/interpose/caller.h"

#include <csignal>
#include <cstdint>

#include "uk/reactor/internal/interface.h"
#include "uk/sched/internal/interface.h"
#include "uk/syscalls/internal/descriptor.h"
#include "uk/syscalls/internal/private_copies.h"

namespace uk::internal::interpose {

struct KernelThreadState {
  InHandler::Mark handler;
  long vfork_parent;    // The process that has called vfork here, or 0.
  std::uint16_t locks;  // Those taken outside user threads.
};

// With internal linkage, the gold linker can misplace it in a shared library.
[[gnu::tls_model("initial-exec")]] constinit thread_local KernelThreadState state{};

namespace {

std::uint16_t& Locks(ThreadView* thread) {
  return thread != nullptr ? thread->KernelLocks() : state.locks;
}

// A handler that has left by siglongjmp leaves its mark behind, but is no longer among the frames.
[[gnu::noinline]] bool HandlerHasLeft(const ThreadView* thread) {
  if (state.handler.thread != thread) return true;
  stack_t alternate{};
  Sys(SYS_sigaltstack, nullptr, &alternate);
  const auto on_alternate = [&](std::uintptr_t address) {
    return address - reinterpret_cast<std::uintptr_t>(alternate.ss_sp) < alternate.ss_size;
  };
  const auto frame = reinterpret_cast<std::uintptr_t>(state.handler.frame);
  const auto here = reinterpret_cast<std::uintptr_t>(__builtin_frame_address(0));
  return on_alternate(frame) != on_alternate(here) ? on_alternate(frame) : here > frame;
}

[[gnu::noinline]] bool IsInOrdinaryCode(const ThreadView* thread) {
  if (state.handler.frame != nullptr) [[unlikely]] {
    if (!HandlerHasLeft(thread)) return false;
    state.handler = {};
  }
  if (state.vfork_parent != 0) [[unlikely]] {
    if (InVforkChild()) return false;
    ForgetVfork();
  }
  return true;
}

[[gnu::noinline]] bool IsFree(ThreadView* thread) {
  return IsInOrdinaryCode(thread) && Locks(thread) == 0;
}

}  // namespace

bool MaySuspend() {
  ThreadView* const thread = ThreadView::Current();
  return thread != nullptr && IsFree(thread);
}

bool CanBeSuspended() {
  const ThreadView* const thread = ThreadView::Current();
  return thread != nullptr && IsInOrdinaryCode(thread);
}

bool MayWait() { return OnCpuVp() ? MaySuspend() : IsFree(nullptr); }

bool MayWake() {
  // A fork handler counts as holding a lock.
  return MayWait() || (IsInOrdinaryCode(ThreadView::Current()) && Descriptor::IsTableOurs());
}

StayPut::StayPut() {
  ThreadView* const thread = ThreadView::Current();
  thread->AddPin();
  NoteCallerOfLibc(thread);
}

StayPut::~StayPut() {
  NoteCallerOfLibc(nullptr);
  ThreadView::Current()->RemovePin();
}

[[gnu::noinline]] void NoteLocked() { ++Locks(ThreadView::Current()); }

[[gnu::noinline]] void NoteUnlocked() {
  // It may be another thread's lock, as in a forked child.
  if (std::uint16_t& locks = Locks(ThreadView::Current()); locks != 0) --locks;
}

[[gnu::noinline]] InHandler::InHandler(const void* frame) : outer_(state.handler) {
  state.handler = {static_cast<const char*>(frame), ThreadView::Current()};
}

[[gnu::noinline]] InHandler::~InHandler() { state.handler = outer_; }

[[gnu::noinline]] void NoteVfork() {
  if (!InVforkChild()) state.vfork_parent = Sys(SYS_getpid);
}

[[gnu::noinline]] void ForgetVfork() { state.vfork_parent = 0; }

[[gnu::noinline]] bool InVforkChild() {
  return state.vfork_parent != 0 && state.vfork_parent != Sys(SYS_getpid);
}

}  // namespace uk::internal::interpose
