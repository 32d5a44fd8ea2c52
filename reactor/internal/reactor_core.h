// What a Runtime adds to its scheduler: the choice of back ends, and the reactive vps.

#ifndef UK_REACTOR_INTERNAL_REACTOR_CORE_H_
#define UK_REACTOR_INTERNAL_REACTOR_CORE_H_

#include <atomic>
#include <memory>
#include <string>
#include <vector>

#include "uk/reactor/internal/cpu_vp_poller.h"
#include "uk/reactor/internal/io_wait.h"
#include "uk/reactor/internal/reactive_vp.h"
#include "uk/reactor/runtime.h"
#include "uk/sched/internal/interface.h"

namespace uk::internal {

// The reactive vps of one kind.
class ReactiveVps {
 public:
  absl::Status Start(const char* kind, int count, Reactor reactor);

  bool empty() const { return vps_.empty(); }
  // By round robin. There must be one.
  ReactiveVp& Next() { return *vps_[next_.fetch_add(1, std::memory_order_relaxed) % vps_.size()]; }

  const std::vector<std::unique_ptr<ReactiveVp>>& all() const { return vps_; }

 private:
  std::vector<std::unique_ptr<ReactiveVp>> vps_;
  std::atomic<unsigned> next_{0};
};

class ReactorCore final : public Extension {
 public:
  static absl::StatusOr<std::unique_ptr<ReactorCore>> Start(const RuntimeOptions& options);

  absl::StatusOr<std::unique_ptr<Poller>> MakePoller(int cpu_vp) override;
  void Stop() override;

  bool batches_arrivals() const { return batches_; }
  const Spin& spin() const { return spin_; }
  const std::string& fallback_reason() const { return fallback_reason_; }
  ReactorStats Stats() const;

  ReactiveVps& vps(VpKind kind) { return kind == kNetVp ? net_vps : io_vps; }

  ReactiveVps net_vps;
  ReactiveVps io_vps;

 private:
  ReactorCore(const RuntimeOptions& options, Reactor reactor);

  absl::StatusOr<std::unique_ptr<Backend>> MakeBackend(Reactor reactor, int cpu_vp) const;

  const Reactor reactor_;
  const unsigned ring_entries_;
  const bool batches_;
  const Spin spin_;
  ReactiveVps timer_vps_;  // Extension::wait_vps points to them.
  std::vector<const CpuVpPoller*> pollers_;
  std::string fallback_reason_;
};

}  // namespace uk::internal

#endif  // UK_REACTOR_INTERNAL_REACTOR_CORE_H_
