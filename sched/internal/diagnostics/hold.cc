// `ListedCpuVp::hold` goes from kFree to kAsked (the holder), to kAnswering and kHeld (the cpu_vp's
// signal handler), and back to kFree (the holder). A holder that gives up takes back kAsked by
// compare-and-swap, so a handler that runs late finds nothing to do.

#include "uk/sched/internal/diagnostics/hold.h"

#include <linux/futex.h>
#include <sys/syscall.h>

#include <cerrno>
#include <chrono>
#include <csignal>

#include "uk/arch/internal/interface.h"
#include "uk/sched/internal/base/urgent_signal.h"
#include "uk/sched/internal/cpu_vp/cpu_vp.h"

namespace uk::internal {
namespace {

constexpr std::uint32_t kFree = 0, kAsked = 1, kAnswering = 2, kHeld = 3;

// Real time, also in a simulation.
using Clock = std::chrono::steady_clock;
constexpr std::chrono::seconds kPatience(1);
constexpr timespec kAskAgainAfter{.tv_nsec = 5'000'000};

void AwaitChange(ListedCpuVp& vp, std::uint32_t from, const timespec* timeout) {
  Sys(SYS_futex, &vp.hold, FUTEX_WAIT_PRIVATE, from, timeout);
}

void Announce(ListedCpuVp& vp, std::uint32_t state) {
  vp.hold.store(state);
  Sys(SYS_futex, &vp.hold, FUTEX_WAKE_PRIVATE, 2);
}

bool Answer(const siginfo_t& info, void* ucontext) {
  ListedCpuVp* const vp = ListedCpuVp::OfCaller();
  std::uint32_t asked = kAsked;
  if (vp != nullptr && vp->hold.compare_exchange_strong(asked, kAnswering)) {
    vp->stack_pointer = InterruptedStackPointer(ucontext);
    vp->backtrace.size = 0;
    if (!InterruptedInSwitch(ucontext)) vp->backtrace.Take(/*in_signal_handler=*/true);
    vp->call_to_repeat.RepeatIfInterrupted(ucontext);
    Announce(*vp, kHeld);
    while (vp->hold.load() == kHeld) AwaitChange(*vp, kHeld, nullptr);
  }
  return vp != nullptr && info.si_code == SI_TKILL;
}

void AwaitAnswer(ListedCpuVp& vp, Clock::time_point give_up) {
  for (std::uint32_t state = vp.hold.load(); state != kHeld; state = vp.hold.load()) {
    if (state == kAsked && Clock::now() > give_up &&
        vp.hold.compare_exchange_strong(state, kFree)) {
      return;
    }
    AwaitChange(vp, state, &kAskAgainAfter);
    if (vp.hold.load() == kAsked) {
      // ThreadSanitizer puts a signal off until the user thread that got it next runs.
      pthread_kill(vp.handle, SIGURG);
      vp.vp->WakeIfAsleep();
    }
  }
}

}  // namespace

Hold::Hold(const CpuVpList& /*list*/, std::span<ListedCpuVp* const> vps) : vps_(vps) {
  if (vps_.empty()) return;
  const int error = errno;
  // This also lets the unwinder set itself up while it still may.
  Backtrace here;
  here.Take(/*in_signal_handler=*/false);
  ListedCpuVp* const own = ListedCpuVp::OfCaller();
  if (vps_.size() > 1 || vps_.front() != own) HandleUrgentSignal(Answer);

  for (ListedCpuVp* const vp : vps_) {
    if (vp == own) {
      vp->stack_pointer = reinterpret_cast<std::uintptr_t>(__builtin_frame_address(0));
      vp->backtrace = here;
      vp->hold.store(kHeld);
    } else {
      vp->hold.store(kAsked);
      pthread_kill(vp->handle, SIGURG);
    }
  }
  const Clock::time_point give_up = Clock::now() + kPatience;
  for (ListedCpuVp* const vp : vps_) AwaitAnswer(*vp, give_up);
  errno = error;
}

Hold::~Hold() {
  for (ListedCpuVp* const vp : vps_) {
    vp->call_to_repeat = {};
    Announce(*vp, kFree);
  }
}

bool Hold::Holds(const ListedCpuVp& vp) { return vp.hold.load() == kHeld; }

}  // namespace uk::internal
