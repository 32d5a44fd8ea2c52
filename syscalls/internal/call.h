// One I/O call on one descriptor: the loop of attempts and waits that makes it block like POSIX.

#ifndef UK_SYSCALLS_INTERNAL_CALL_H_
#define UK_SYSCALLS_INTERNAL_CALL_H_

#include <poll.h>

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <optional>

#include "absl/functional/function_ref.h"
#include "uk/reactor/internal/interface.h"
#include "uk/syscalls/internal/descriptor.h"

namespace uk::internal {

class StandIn;

struct Operation {
  const char* name;
  std::uint32_t events;  // POLLIN or POLLOUT.
  VpKind vp_kind;
  int Spin::*spin;
  int timeout_error = EAGAIN;  // What SO_RCVTIMEO or SO_SNDTIMEO makes it fail with.
  int after_shutdown = 0;      // Its result once the socket is empty and shut down for reading.
  bool keeps_to_file = false;  // It cannot start afresh on a file that dup2 has put in its place.
};

inline constexpr Operation kAccept{"accept", POLLIN, kNetVp, &Spin::accept, EAGAIN, -EINVAL};
inline constexpr Operation kConnect{"connect",   POLLOUT, kNetVp, &Spin::connect,
                                    EINPROGRESS, 0,       true};
inline constexpr Operation kRecv{"recv", POLLIN, kNetVp, &Spin::recv};
inline constexpr Operation kSend{"send", POLLOUT, kNetVp, &Spin::send};
inline constexpr Operation kRead{"read", POLLIN, kIoVp, &Spin::read};
inline constexpr Operation kWrite{"write", POLLOUT, kIoVp, &Spin::write};

// Whether the caller is a kernel thread that no CancelScope may have to wake.
bool MayBlockInKernel();

// Whether the system call itself will do: such a caller, on a descriptor as the user left it.
bool SimplyBlocks(int fd, Deadline deadline);

// Starts each step of a call, and spends the thread's budget: a try too, since it is a system call.
// Returns 0, or minus the error if the thread is cancelled.
int BeginStep();

// Results are those of the system call, or minus the error. A call has one or more steps, each a
// Perform. Between attempts it waits in one of three ways: for a ring to complete the operation,
// for the descriptor to be ready, or, where readiness says nothing, for a pause to end.
class Call {
 public:
  // Makes the system call so that it cannot block: -EAGAIN if it would have.
  using Attempt = absl::FunctionRef<long()>;

  Call(Fd fd, const Operation& operation, Deadline deadline);

  // Not zero if the descriptor is unusable. Only Perform may then be called.
  int error() const { return error_; }

  // Repeats `attempt` until it has a result, and waits in between. Where a ring serves the caller,
  // `request`, which does the same, takes the place of both.
  long Perform(Attempt attempt, IoRequest* request = nullptr) {
    const long result = Step(attempt, request);
    has_moved_ |= result > 0;
    return result;
  }

  // For an attempt: has `stand_in` make a `system_call` that may block, until the call's wait ends.
  // If that leaves it with a positive result below `wanted`, cut_short says why.
  long Through(StandIn& stand_in, Attempt system_call, std::size_t wanted = 0);
  // Zero, or minus the error.
  int cut_short() const { return cut_short_; }

  // Behave as if the descriptor had O_NONBLOCK.
  void DoNotWait() { mode_ = Mode::kNonBlocking; }
  // Poll cannot tell when the attempt will succeed, so try at intervals.
  void DoNotPoll() { polls_ = false; }
  // The caller's last read left nothing, so wait before the first attempt.
  void ExpectEmpty() { expects_empty_ = true; }
  // It is likely to succeed at once, which is worth more than sharing a system call.
  void TryFirst() { tries_first_ = true; }
  // The attempt can also succeed once there is urgent data.
  void WakeForUrgentData() { wakes_for_urgent_data_ = true; }
  // An attempt may suspend the thread, and so miss the event that follows it.
  void LetAttemptsSuspend() { attempts_suspend_ = true; }

  // Has Close on a second descriptor end this call too. Returns 0 or minus the error. A second Call
  // will not do: each would miss the other's end, and a dup2 could hold one and wait for the other.
  int AlsoUse(int fd, Use& use) {
    return blocks_in_kernel_ ? 0 : use.Begin({fd}, ending_, Use::Kind::kSecond);
  }

  // Whether it waits at all. This asks the kernel if need be.
  bool Blocks();
  // The same, without trusting what an earlier call has found.
  bool SurelyBlocks();

  // A Unix socket's SO_RCVLOWAT, which poll ignores. It is 1 unless the call has had to wait.
  int low_water() const { return low_water_; }
  bool only_tries() const { return deadline_ == Deadline::Past(); }
  int fd() const { return fd_; }
  bool owned() const { return epoch_ != 0; }
  Descriptor& descriptor() const { return use_.descriptor(); }
  // The calling user thread, or null.
  const ThreadView* thread() const { return thread_; }

 private:
  enum class Mode : std::uint8_t { kUnknown, kPresumedBlocking, kBlocking, kNonBlocking };

  // Empty while the call must go on.
  using Outcome = std::optional<long>;

  long Step(Attempt attempt, IoRequest* request);
  bool MustEnd() const;
  bool HasLostItsFile() const;
  long EndWithoutWaiting(Attempt attempt);
  long Try(Attempt attempt);
  Outcome TryAndSpin(Attempt attempt);
  bool MayFollowRest() const;
  bool OwnLimitEndsSpin();
  Outcome AfterTimeout(Attempt attempt);
  long OutOfTime();
  long UnlessClosed(long result) const;

  bool FitsRing() const;
  bool UsesRing(const IoRequest* request) const;
  Wait NextWait();
  WaitStatus AwaitCompletion(IoRequest& request, bool attempted);
  WaitStatus AwaitReadiness(bool attempted);
  void LimitWaitOnUnixSocket(Wait& wait);
  WaitStatus BlockInKernel(IoRequest& poll, Deadline deadline);
  WaitStatus Pause();

  void LearnMode();

  const Operation& operation_;
  ThreadView* const thread_;
  const int fd_;
  int error_ = 0;
  int spins_;
  int low_water_ = 1;
  std::uint32_t epoch_ = 0;
  Mode mode_ = Mode::kUnknown;
  const bool blocks_in_kernel_;
  bool polls_ = true;
  bool expects_empty_ = false;
  bool tries_first_ = false;
  bool attempts_suspend_ = false;
  bool wakes_for_urgent_data_ = false;
  bool seems_shut_down_ = false;
  std::uint8_t wake_ups_ = 0;  // Fruitless ones, in this step.
  std::uint8_t pauses_ = 0;
  std::uint8_t looks_ = 0;
  bool has_moved_ = false;  // An earlier step has.
  Ending ending_;
  std::int16_t cut_short_ = 0;
  const Deadline deadline_;
  // When the socket's own timeout runs out or, while the mode is presumed, when to check it.
  Deadline own_limit_;
  Use use_;
};

// An attempt for a `system_call` that has no flag against blocking. It makes the call only if the
// descriptor has `event`, POLLIN or POLLOUT, and keeps other threads from using that up in between.
long IfReady(const Call& call, int event, Call::Attempt system_call);

}  // namespace uk::internal

#endif  // UK_SYSCALLS_INTERNAL_CALL_H_
