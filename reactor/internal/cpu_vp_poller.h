// The I/O of one cpu_vp, which its own dispatcher polls. Nothing here needs a lock.

#ifndef UK_REACTOR_INTERNAL_CPU_VP_POLLER_H_
#define UK_REACTOR_INTERNAL_CPU_VP_POLLER_H_

#include <memory>
#include <utility>

#include "uk/reactor/internal/io_waiter.h"
#include "uk/reactor/runtime_options.h"
#include "uk/sched/internal/counter.h"
#include "uk/sched/internal/cpu_vp.h"

namespace uk::internal {

class ReactorCore;

class CpuVpPoller final : public Poller {
 public:
  CpuVpPoller(ReactorCore& core, Reactor reactor, std::unique_ptr<Backend> backend)
      : Poller(/*does_io=*/true), core_(core), reactor_(reactor), backend_(std::move(backend)) {}

  // Null on a kernel thread, and under a scheduler without a reactor.
  static CpuVpPoller* Current() {
    const CpuVp* vp = ThisCpuVp();
    return vp != nullptr && vp->poller().does_io() ? static_cast<CpuVpPoller*>(&vp->poller())
                                                   : nullptr;
  }

  void Poll() override { Sleep(Deadline::Past()); }
  void Sleep(Deadline deadline) override;
  void Interrupt() override { backend_->Interrupt(); }

  // See AwaitIo. For a thread of this cpu_vp, which may be on another when it returns.
  WaitStatus Await(IoWaiter& waiter);

  ReactorCore& core() const { return core_; }
  Reactor reactor() const { return reactor_; }
  std::uint64_t waits() const { return waits_.get(); }

 private:
  void WakeFinished();
  void Drain(IoWaiter& waiter);

  ReactorCore& core_;
  const Reactor reactor_;
  const std::unique_ptr<Backend> backend_;
  Counter waits_;
};

}  // namespace uk::internal

#endif  // UK_REACTOR_INTERNAL_CPU_VP_POLLER_H_
