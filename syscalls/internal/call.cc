#include "uk/syscalls/internal/call.h"

#include <fcntl.h>
#include <sys/socket.h>

#include <algorithm>
#include <utility>

#include "uk/reactor/internal/sys.h"
#include "uk/sched/this_thread.h"

namespace uk::internal {
namespace {

using Hint = Descriptor::Hint;

// Steps that may succeed in a row before a thread gives way.
constexpr int kBudget = 32;

// Asking for O_NONBLOCK and the timeouts takes three system calls, so a call on a socket that was
// plain last time waits this long first. If the hint was wrong, the call is only that much late.
constexpr absl::Duration kProbation = absl::Milliseconds(20);

// Some states, such as an unread error queue, keep a descriptor ready while the call cannot go on.
constexpr int kMaxFruitlessWakeUps = 64;
constexpr absl::Duration kFirstPause = absl::Microseconds(50);
constexpr int kMaxPauseDoublings = 7;

// Whether a ring's request has done something, or failed for good.
bool IsFinal(int result) { return result != -ECANCELED && result != -EINTR && result != -EAGAIN; }

}  // namespace

bool MayBlockInKernel() { return ThisThread() == nullptr && !Parker::Current().in_cancel_scope(); }

bool SimplyBlocks(int fd, Deadline deadline) {
  if (!deadline.is_never() || !MayBlockInKernel()) return false;
  const Descriptor* const descriptor = Descriptor::Find(fd);
  return descriptor == nullptr || descriptor->epoch() == 0;
}

int BeginStep() {
  Thread* const thread = ThisThread();
  if (thread != nullptr && ++thread->io_streak > kBudget) [[unlikely]] {
    thread->io_streak = 0;
    Yield();
  }
  return -ToErrno(Parker::Current().CheckCancelled());
}

Call::Call(Fd fd, const Operation& operation, Deadline deadline)
    : operation_(operation),
      thread_(ThisThread()),
      fd_(fd.number),
      spins_(SpinFor(operation.spin)),
      blocks_in_kernel_(thread_ == nullptr && MayBlockInKernel()),
      deadline_(deadline) {
  if (blocks_in_kernel_) {
    // Close could wake it only by shutting down a socket that is not ours.
    const Descriptor* const known = Descriptor::Find(fd_);
    if (fd.epoch == 0 && (known == nullptr || known->epoch() == 0)) {
      error_ = use_.Observe(fd_);
      return;
    }
  }
  error_ = use_.Begin(fd, closed_, blocks_in_kernel_);
  if (error_ != 0) return;
  epoch_ = descriptor().epoch();
  if (owned()) {
    mode_ = Mode::kBlocking;
  } else if (descriptor().hint.load(std::memory_order_relaxed) == Hint::kPlainSocket) {
    mode_ = Mode::kPresumedBlocking;
  }
}

long Call::Perform(Attempt attempt, IoRequest* request) {
  if (error_ != 0) return error_;
  if (const int error = BeginStep(); error != 0) return error;
  bool wait_first =
      std::exchange(expects_empty_, false) && spins_ == 0 && deadline_ != Deadline::Past();
  for (int wake_ups = 0;; ++wake_ups) {
    if (closed_.load(std::memory_order_relaxed)) return -EBADF;
    const bool attempted = !std::exchange(wait_first, false) && !UsesRing(request);
    if (attempted) {
      if (const long result = Try(attempt); result != -EAGAIN) return result;
      if (!Blocks()) return -EAGAIN;
      if (deadline_ == Deadline::Past()) return -ETIMEDOUT;
      if (spins_ > 0) {
        --spins_;
        --wake_ups;
        Yield();
        if (const int error = Refusal(); error != 0) return error;
        continue;
      }
    }

    WaitStatus status = WaitStatus::kOk;
    if (UsesRing(request)) {
      request->fd = fd_;
      request->attempted |= attempted;
      NoteIo();
      status = AwaitIo({request, 1}, operation_.vp_kind, NextWait(), closed_);
      NoteIo();
      if (IsFinal(request->result)) [[likely]] {
        // The signal has not ended this call, so it must end the next.
        if (status == WaitStatus::kInterrupted) thread_->Interrupt();
        return request->result;
      }
      if (request->result == -EAGAIN) request = nullptr;
    } else {
      if (wake_ups >= kMaxFruitlessWakeUps) DoNotPoll();
      IoRequest poll{
          .attempted = attempted, .fd = fd_, .epoch = epoch_, .flags = operation_.events};
      status = AwaitReadiness(poll);
      if (poll.result < 0 && IsFinal(poll.result)) return poll.result;
    }
    if (status == WaitStatus::kOk) continue;
    if (status != WaitStatus::kTimedOut) return -ToErrno(status);

    const bool out_of_time = deadline_.HasPassed() || Refusal() != 0;
    if (!out_of_time && mode_ == Mode::kPresumedBlocking && own_limit_.HasPassed()) {
      LearnMode();
    } else if (out_of_time || own_limit_.HasPassed()) {
      // The timer may have been served before an event that came in time.
      if (closed_.load()) return -EBADF;
      const long result = Try(attempt);
      if (result != -EAGAIN) return result;
      return out_of_time ? -ETIMEDOUT : -operation_.timeout_error;
    }
  }
}

long Call::Try(Attempt attempt) {
  NoteIo();
  long result = 0;
  do {
    result = attempt();
  } while (result == -EINTR);
  NoteIo();
  // What Close did to wake a kernel thread must not pass for the peer's doing.
  return result <= 0 && blocks_in_kernel_ && closed_.load() ? -EBADF : result;
}

int Call::Refusal() { return -ToErrno(Parker::Current().CheckCancelled()); }

bool Call::Blocks() {
  if (mode_ == Mode::kUnknown) LearnMode();
  return mode_ != Mode::kNonBlocking;
}

void Call::LearnMode() {
  const Deadline waiting_since = own_limit_.is_never() ? Deadline::Now() : own_limit_ + -kProbation;
  own_limit_ = Deadline::Never();
  std::atomic<Hint>& hint = descriptor().hint;
  const long flags = Sys(SYS_fcntl, fd_, F_GETFL);
  if (flags >= 0 && (flags & O_NONBLOCK) != 0) {
    mode_ = Mode::kNonBlocking;
    Hint plain = Hint::kPlainSocket;
    hint.compare_exchange_strong(plain, Hint::kSocket, std::memory_order_relaxed);
    return;
  }
  mode_ = Mode::kBlocking;
  Hint learned = Hint::kPlainSocket;
  for (const int option : {SO_RCVTIMEO, SO_SNDTIMEO}) {
    timeval timeout{};
    socklen_t size = sizeof timeout;
    if (Sys(SYS_getsockopt, fd_, SOL_SOCKET, option, &timeout, &size) < 0) {
      learned = Hint::kNone;
      break;
    }
    if (timeout.tv_sec == 0 && timeout.tv_usec == 0) continue;
    learned = Hint::kSocket;
    if ((option == SO_RCVTIMEO) == (operation_.events == POLLIN)) {
      own_limit_ = waiting_since + absl::DurationFromTimeval(timeout);
    }
  }
  hint.store(learned, std::memory_order_relaxed);
}

bool Call::UsesRing(const IoRequest* request) const {
  return request != nullptr && (mode_ == Mode::kBlocking || mode_ == Mode::kPresumedBlocking) &&
         spins_ == 0 && polls_ && deadline_ != Deadline::Past() && RingServes(operation_.vp_kind);
}

Wait Call::NextWait() {
  if (mode_ == Mode::kPresumedBlocking && own_limit_.is_never()) own_limit_ = kProbation;
  return {.what = operation_.name, .fd = fd_, .deadline = std::min(deadline_, own_limit_)};
}

WaitStatus Call::AwaitReadiness(IoRequest& poll) {
  Wait wait = NextWait();
  if (!polls_) {
    wait.deadline = std::min<Deadline>(wait.deadline, kFirstPause * (1 << pauses_));
    if (pauses_ < kMaxPauseDoublings) ++pauses_;
    return AwaitIo({}, operation_.vp_kind, wait, closed_);
  }
  if (blocks_in_kernel_) return BlockInKernel(poll, wait.deadline);
  if (operation_.events == POLLIN) poll.reader = thread_;
  return AwaitIo({&poll, 1}, operation_.vp_kind, wait, closed_);
}

WaitStatus Call::BlockInKernel(IoRequest& poll, Deadline deadline) {
  pollfd item{.fd = fd_, .events = static_cast<short>(poll.flags)};
  long result = 0;
  do {
    result = Sys(SYS_ppoll, &item, 1, Timeout(deadline).get(), nullptr, 0);
  } while (result == -EINTR);
  poll.result = static_cast<int>(result);
  return result == 0 ? WaitStatus::kTimedOut : WaitStatus::kOk;
}

}  // namespace uk::internal
