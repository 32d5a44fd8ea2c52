#include "uk/syscalls/internal/signal_relay.h"

#include <cerrno>
#include <csignal>
#include <cstdint>

#include "uk/reactor/internal/interface.h"

namespace uk::internal {
namespace {

constexpr std::uint64_t kSigpipe = std::uint64_t{1} << (SIGPIPE - 1);
constexpr std::uint64_t kSigxfsz = std::uint64_t{1} << (SIGXFSZ - 1);

// Blocks `signals` while it lives.
class Blocked {
 public:
  explicit Blocked(std::uint64_t signals) : signals_(signals) {
    Sys(SYS_rt_sigprocmask, SIG_BLOCK, &signals_, &before_, kKernelSigsetSize);
  }
  Blocked(const Blocked&) = delete;
  Blocked& operator=(const Blocked&) = delete;
  ~Blocked() {
    if (!WereBlocked()) Sys(SYS_rt_sigprocmask, SIG_SETMASK, &before_, nullptr, kKernelSigsetSize);
  }

  bool WereBlocked() const { return (before_ & signals_) == signals_; }

  // The one that a call with this `result` has raised, if that is positive. A call can raise one
  // and still report the bytes before it.
  long TakeAfter(long result) const {
    static constexpr timespec kNoWait{};
    if (result <= 0 && result != -EPIPE && result != -EFBIG) return 0;
    return Sys(SYS_rt_sigtimedwait, &signals_, nullptr, &kNoWait, kKernelSigsetSize);
  }

 private:
  const std::uint64_t signals_;
  std::uint64_t before_ = 0;
};

}  // namespace

long SignalRelay::Catch(absl::FunctionRef<long()> write) {
  const Blocked blocked(kSigpipe | kSigxfsz);
  const long result = write();
  signal_ = blocked.TakeAfter(result);
  return result;
}

void SignalRelay::Raise() const {
  if (signal_ > 0) Sys(SYS_tgkill, Sys(SYS_getpid), Sys(SYS_gettid), signal_);
}

long WithoutSigpipe(absl::FunctionRef<long()> send) {
  const Blocked blocked(kSigpipe);
  const long result = send();
  if (!blocked.WereBlocked()) blocked.TakeAfter(result);
  return result;
}

}  // namespace uk::internal
