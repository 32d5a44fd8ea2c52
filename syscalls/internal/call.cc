#include "uk/syscalls/internal/call.h"

#include <fcntl.h>
#include <sys/socket.h>

#include <algorithm>
#include <utility>

#include "uk/reactor/internal/interface.h"
#include "uk/sched/this_thread.h"
#include "uk/syscalls/internal/socket_facts.h"
#include "uk/syscalls/internal/socket_setup.h"
#include "uk/syscalls/internal/stand_in.h"

namespace uk::internal {
namespace {

using Hint = Descriptor::Hint;

// Asking for O_NONBLOCK and the timeouts takes four system calls, so a call on a socket that was
// plain last time waits this long first. If the hint was wrong, the call is only that much late.
constexpr absl::Duration kProbation = absl::Milliseconds(20);

// Some states, such as an unread error queue, keep a descriptor ready while the call cannot go on.
// After this many wake-ups for nothing, a pause comes before each further wait.
constexpr int kMaxFruitlessWakeUps = 64;
constexpr absl::Duration kFirstPause = absl::Microseconds(50);
constexpr int kMaxPauseDoublings = 7;

constexpr absl::Duration kFirstLook = absl::Milliseconds(25);
constexpr int kMaxLookDoublings = 24;

// A thread that rests was woken because it can go on. By doing so at once it keeps the one warm
// stack, and no neighbour can stall it halfway. Only for a caller that a ring serves.
bool TriesFirst(const ThreadView* thread) {
  return thread->TakesTurns() && !BatchesTurnOf(*thread);
}

int Refusal() { return -ToErrno(Parker::Current().CheckCancelled()); }

}  // namespace

bool MayBlockInKernel() {
  return ThreadView::Current() == nullptr && !Parker::Current().in_cancel_scope();
}

bool SimplyBlocks(int fd, Deadline deadline) {
  if (!deadline.is_never() || !MayBlockInKernel()) return false;
  const Descriptor* const descriptor = Descriptor::Find(fd);
  return descriptor == nullptr || descriptor->epoch() == 0;
}

int BeginStep() { return -ToErrno(Parker::Current().BeginCall()); }

Call::Call(Fd fd, const Operation& operation, Deadline deadline)
    : operation_(operation),
      thread_(ThreadView::Current()),
      fd_(fd.number),
      spins_(SpinFor(operation.spin)),
      blocks_in_kernel_(thread_ == nullptr && MayBlockInKernel()),
      deadline_(deadline) {
  error_ =
      use_.Begin(fd, ending_, blocks_in_kernel_ ? Use::Kind::kBlocksInKernel : Use::Kind::kParks);
  if (error_ != 0) {
    Parker::Current().SpendBudget();  // It will take no step.
    return;
  }
  epoch_ = fd.epoch != 0 ? fd.epoch : descriptor().epoch();
  if (owned()) {
    mode_ = Mode::kBlocking;
  } else if (!blocks_in_kernel_ &&
             descriptor().hint.load(std::memory_order_relaxed) == Hint::kPlainSocket) {
    mode_ = Mode::kPresumedBlocking;
  }
}

// The shutdown with which Close wakes a kernel thread must not pass for the peer's doing.
inline long Call::UnlessClosed(long result) const {
  return (result < 0 || result == operation_.after_shutdown) && ending_.closed.load() ? -EBADF
                                                                                      : result;
}

// Bytes that belong together must not go to two files.
inline bool Call::MustEnd() const {
  return ending_.stops_waiting.load(std::memory_order_relaxed) || (has_moved_ && use_.outlived());
}

bool Call::HasLostItsFile() const {
  const bool keeps_to_file = has_moved_ || operation_.keeps_to_file;
  return ending_.closed.load() || (keeps_to_file && use_.outlived());
}

// A dup2 waits for this call, which fails only if it would have to wait in its turn.
long Call::EndWithoutWaiting(Attempt attempt) {
  const std::atomic<bool>& taken =
      descriptor().readiness_taken[operation_.events == POLLIN ? 0 : 1];
  for (int fruitless = 0; fruitless < kMaxFruitlessWakeUps; fruitless += taken.load() ? 0 : 1) {
    if (HasLostItsFile()) break;
    const long result = Try(attempt);
    if (result != -EAGAIN || !Blocks()) return result;
    if (deadline_ == Deadline::Past()) return OutOfTime();
    if (!polls_ || EventsNow(fd_, static_cast<int>(operation_.events)) == 0) break;
    // It is ready, so another call had its turn first.
    const Wait pause{
        .what = operation_.name, .fd = fd_, .interruptible = false, .deadline = kFirstPause};
    Parker& parker = Parker::Current();
    parker.Arm(pause);
    parker.Park(pause);
  }
  return -EBADF;
}

long Call::Step(Attempt attempt, IoRequest* request) {
  if (error_ != 0) return error_;
  if (const int error = BeginStep(); error != 0) return error;
  wake_ups_ = pauses_ = looks_ = 0;
  bool waits_first =
      std::exchange(expects_empty_, false) && spins_ == 0 && deadline_ != Deadline::Past();
  while (true) {
    if (MustEnd()) [[unlikely]] {
      return EndWithoutWaiting(attempt);
    }
    const bool attempts = !std::exchange(waits_first, false) &&
                          (tries_first_ || !UsesRing(request) || TriesFirst(thread_));
    if (attempts) {
      if (const Outcome outcome = TryAndSpin(attempt)) return *outcome;
    }

    WaitStatus status = WaitStatus::kOk;
    if (UsesRing(request)) {
      status = AwaitCompletion(*request, attempts);
      if (request->IsFinal()) [[likely]] {
        return UnlessClosed(request->result);
      }
      if (request->result == -EAGAIN) request = nullptr;  // The ring has given up on it.
    } else {
      status = AwaitReadiness(attempts);
    }

    if (status == WaitStatus::kTimedOut) {
      if (const Outcome outcome = AfterTimeout(attempt)) return *outcome;
    } else if (status != WaitStatus::kOk && status != WaitStatus::kClosed) {
      return -ToErrno(status);
    }
  }
}

long Call::Try(Attempt attempt) {
  NoteIo();
  long result = 0;
  do {
    result = attempt();
  } while (result == -EINTR && cut_short_ == 0);
  NoteIo();
  return UnlessClosed(result);
}

long Call::Through(StandIn& stand_in, Attempt system_call, std::size_t wanted) {
  const auto [result, status] = stand_in.Run(system_call, NextWait(), ending_.stops_waiting);
  if (status == WaitStatus::kOk) return result;
  // For a dup2 it may have been stopped although it had no need to wait.
  if (status == WaitStatus::kClosed && result == -EINTR) return -EAGAIN;
  if (result == -EINTR || (result > 0 && static_cast<std::size_t>(result) < wanted)) {
    cut_short_ = static_cast<std::int16_t>(-ToErrno(status));
    return result > 0 ? result : cut_short_;
  }
  // A signal that has not ended this call must end the next.
  if (status == WaitStatus::kInterrupted) Parker::Current().Interrupt();
  return result;
}

inline Call::Outcome Call::TryAndSpin(Attempt attempt) {
  while (true) {
    if (const long result = Try(attempt); result != -EAGAIN) return result;
    if (!Blocks()) return -EAGAIN;
    // On a datagram socket or a Unix listener, only a call that blocks would report the shutdown.
    if ((std::exchange(seems_shut_down_, false) || MayFollowRest()) &&
        (EventsNow(fd_, POLLRDHUP) & POLLRDHUP) != 0) {
      const long result = Try(attempt);
      return result != -EAGAIN || !SurelyBlocks() ? result : operation_.after_shutdown;
    }
    if (deadline_ == Deadline::Past()) return OutOfTime();
    if (spins_ == 0) return std::nullopt;
    if (deadline_.HasPassed()) return OutOfTime();
    if (OwnLimitEndsSpin()) return std::nullopt;
    --spins_;
    Yield();
    if (MustEnd()) return EndWithoutWaiting(attempt);
    if (const int error = Refusal(); error != 0) return error;
  }
}

// Whether this is a try that could be repeated for ever, after rests that a shutdown ends at once.
bool Call::MayFollowRest() const {
  return deadline_ == Deadline::Past() && operation_.events == POLLIN && thread_ != nullptr &&
         thread_->TakesTurns() && !(owned() && descriptor().is_tcp());
}

// The wait that follows then times out at once, and AfterTimeout knows what that means.
bool Call::OwnLimitEndsSpin() {
  NextWait();  // It starts a probation.
  if (own_limit_.HasPassed()) spins_ = 0;
  return spins_ == 0;
}

// The time that has run out is the call's, a scope's, the socket's own, a probation's or a pause's.
Call::Outcome Call::AfterTimeout(Attempt attempt) {
  const int refusal = Refusal();
  if (refusal == -ECANCELED) return refusal;
  const bool out_of_time = refusal != 0 || deadline_.HasPassed();
  if (!out_of_time) {
    if (!own_limit_.HasPassed()) return std::nullopt;
    if (mode_ == Mode::kPresumedBlocking) {
      LearnMode();
      return std::nullopt;
    }
  }
  if (HasLostItsFile()) return -EBADF;
  // The timer may have been served before an event that came in time.
  if (const long result = Try(attempt); result != -EAGAIN) return result;
  return out_of_time ? OutOfTime() : -operation_.timeout_error;
}

long Call::OutOfTime() { return SurelyBlocks() ? -ETIMEDOUT : -EAGAIN; }

bool Call::SurelyBlocks() {
  if (mode_ == Mode::kPresumedBlocking) LearnMode();
  return Blocks();
}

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
  if (learned != Hint::kNone) {
    if (const int mark = SocketOption(fd_, SO_RCVLOWAT); mark > 1 && IsUnix(fd_)) {
      low_water_ = mark;
      learned = Hint::kSocket;
    }
  }
  // Only a ring's requests care.
  const bool fits =
      learned != Hint::kNone && RingServes(operation_.vp_kind) && internal::FitsRing(fd_);
  descriptor().fits_ring.store(fits, std::memory_order_relaxed);
  hint.store(learned, std::memory_order_relaxed);
}

inline bool Call::FitsRing() const {
  return descriptor().fits_ring.load(std::memory_order_relaxed) && &operation_ != &kAccept;
}

bool Call::UsesRing(const IoRequest* request) const {
  return request != nullptr && (mode_ == Mode::kBlocking || mode_ == Mode::kPresumedBlocking) &&
         spins_ == 0 && polls_ && deadline_ != Deadline::Past() && RingServes(operation_.vp_kind) &&
         !CallerMayMigrate() && FitsRing();
}

Wait Call::NextWait() {
  if (mode_ == Mode::kPresumedBlocking && own_limit_.is_never()) own_limit_ = kProbation;
  return {.what = operation_.name, .fd = fd_, .deadline = std::min(deadline_, own_limit_)};
}

[[gnu::always_inline]] inline WaitStatus Call::AwaitCompletion(IoRequest& request, bool attempted) {
  request.fd = fd_;
  request.attempted |= attempted;
  request.expects_ready =
      !request.attempted && request.op == IoRequest::Op::kRecv && thread_->TakesTurns();
  NoteIo();
  const WaitStatus status =
      AwaitIo({&request, 1}, operation_.vp_kind, NextWait(), ending_.stops_waiting);
  NoteIo();
  // A signal that has not ended this call must end the next.
  if (status == WaitStatus::kInterrupted && request.IsFinal()) thread_->Interrupt();
  return status;
}

[[gnu::always_inline]] inline WaitStatus Call::AwaitReadiness(bool attempted) {
  if (!polls_) return Pause();
  if (wake_ups_ == kMaxFruitlessWakeUps) {
    --wake_ups_;
    return Pause();
  }
  const bool reads = operation_.events == POLLIN;
  // Without an epoch, epoll looks at the descriptor's state and not only at new edges.
  IoRequest poll{
      .attempted = attempted,
      .avoid = FitsRing() ? IoRequest::Avoid::kNothing : IoRequest::Avoid::kRing,
      .fd = fd_,
      .epoch = attempts_suspend_ ? 0 : epoch_,
      .flags = operation_.events | (reads ? POLLRDHUP : 0) | (wakes_for_urgent_data_ ? POLLPRI : 0),
      .reader = reads ? thread_ : nullptr};
  Wait wait = NextWait();
  if (!reads && !(owned() && descriptor().is_tcp())) LimitWaitOnUnixSocket(wait);
  const WaitStatus status =
      blocks_in_kernel_ ? BlockInKernel(poll, wait.deadline)
                        : AwaitIo({&poll, 1}, operation_.vp_kind, wait, ending_.stops_waiting);
  if (status == WaitStatus::kTimedOut && looks_ < kMaxLookDoublings) ++looks_;
  seems_shut_down_ = reads && poll.result > 0 && (poll.result & POLLRDHUP) != 0;
  // A wait that lacked memory or descriptors is no reason for the call to fail.
  wake_ups_ = poll.result < 0 && poll.IsFinal() ? kMaxFruitlessWakeUps : wake_ups_ + 1;
  return status;
}

// Poll has no event for a full Unix socket that is shut down in that direction alone, so a writer
// looks again. Each interval is twice the last, so that a long wait costs next to nothing.
void Call::LimitWaitOnUnixSocket(Wait& wait) {
  if (!IsUnix(fd_)) return;
  wait.deadline = std::min<Deadline>(wait.deadline, kFirstLook * (1 << looks_));
}

WaitStatus Call::BlockInKernel(IoRequest& poll, Deadline deadline) {
  EventFd wake;
  const bool shares = owned() && descriptor().inherited();
  if (shares) {
    if (!wake.Open().ok()) deadline = std::min<Deadline>(deadline, kProbation);
    if (wake.get() >= 0) use_.WakeThrough(&wake);
  }
  pollfd items[] = {{.fd = fd_, .events = static_cast<short>(poll.flags)},
                    {.fd = wake.get(), .events = POLLIN}};
  long result = -EINTR;
  while (result == -EINTR && !ending_.stops_waiting.load()) {
    result = Sys(SYS_ppoll, items, shares ? 2 : 1, KernelTimeout(deadline).get(), nullptr, 0);
  }
  if (shares) use_.WakeThrough(nullptr);
  poll.result = result < 0 ? static_cast<int>(result) : items[0].revents;
  return result == 0 ? WaitStatus::kTimedOut : WaitStatus::kOk;
}

WaitStatus Call::Pause() {
  Wait wait = NextWait();
  wait.deadline = std::min<Deadline>(wait.deadline, kFirstPause * (1 << pauses_));
  if (pauses_ < kMaxPauseDoublings) ++pauses_;
  return AwaitIo({}, operation_.vp_kind, wait, ending_.stops_waiting);
}

long IfReady(const Call& call, int event, Call::Attempt system_call) {
  std::atomic<bool>& taken = call.descriptor().readiness_taken[event == POLLIN ? 0 : 1];
  if (taken.exchange(true)) return -EAGAIN;
  const bool ready =
      call.descriptor().accepts_in_ring.load() == 0 && EventsNow(call.fd(), event) != 0;
  const long result = ready ? system_call() : -EAGAIN;
  taken.store(false, std::memory_order_release);
  return result;
}

}  // namespace uk::internal
