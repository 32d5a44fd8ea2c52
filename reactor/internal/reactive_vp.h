// A net_vp, io_vp or wait_vp: a kernel thread that sleeps in epoll or poll on behalf of threads,
// and keeps their deadlines. The three kinds differ only in what is sent to them.

#ifndef UK_REACTOR_INTERNAL_REACTIVE_VP_H_
#define UK_REACTOR_INTERNAL_REACTIVE_VP_H_

#include <memory>
#include <mutex>
#include <string>
#include <vector>

#include "absl/container/inlined_vector.h"
#include "absl/functional/function_ref.h"
#include "uk/arch/internal/interface.h"
#include "uk/reactor/internal/io_waiter.h"
#include "uk/reactor/runtime_options.h"
#include "uk/sched/internal/interface.h"

namespace uk::internal {

// Thread-safe. Waiters are claimed under `mutex_` and unparked after it.
class ReactiveVp final : public TimerHost {
 public:
  // `reactor` is kEpoll, kPoll, or kAuto for the first of them that works.
  static absl::StatusOr<std::unique_ptr<ReactiveVp>> Start(std::string name, Reactor reactor);
  ~ReactiveVp() { Stop(); }

  // Ends the kernel thread. Nothing may be waiting.
  void Stop();

  // See AwaitIo. For user and kernel threads.
  WaitStatus Await(IoWaiter& waiter);

  // The two halves of Await, for a thread that rests. Its parker is armed for the first, which is
  // false if a request failed at once, and not for the second.
  bool Begin(IoWaiter& waiter);
  void End(IoWaiter& waiter);

  // Runs `work`, which waits for the disk, while the calling thread is suspended.
  void Execute(absl::FunctionRef<void()> work);

  void Arm(Timer& timer) override;
  void Disarm(Timer& timer) override;

  Reactor reactor() const { return reactor_; }
  std::uint64_t waits() const { return waits_.get(); }

 private:
  struct Job {
    absl::FunctionRef<void()> work;
    Parker* parker;
  };
  using Claimed = absl::InlinedVector<Parker*, 4>;

  ReactiveVp(Reactor reactor, std::unique_ptr<Backend> backend);

  void Run();
  void ClaimFinished(Claimed& claimed);
  void WakeFinishedAndUnlock(std::unique_lock<KernelMutex>& lock);

  const Reactor reactor_;
  KernelMutex mutex_;
  const std::unique_ptr<Backend> backend_;
  TimerWheel timers_;
  std::vector<Job> jobs_;
  Deadline wakes_at_ = Deadline::Past();  // Past while it is awake.
  bool stopping_ = false;
  Counter waits_;
  std::unique_ptr<KernelThread> thread_;
};

}  // namespace uk::internal

#endif  // UK_REACTOR_INTERNAL_REACTIVE_VP_H_
