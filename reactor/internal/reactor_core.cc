#include "uk/reactor/internal/reactor_core.h"

#include <algorithm>
#include <cstdlib>
#include <utility>

#include "absl/strings/str_cat.h"

namespace uk::internal {
namespace {

constexpr int kMaxRingEntries = 32768;  // The kernel's limit.
constexpr int kMaxSpin = 1'000'000;

absl::Status CheckRange(const char* name, int value, int low, int high) {
  if (value >= low && value <= high) return absl::OkStatus();
  return absl::InvalidArgumentError(
      absl::StrCat(name, " is ", value, "; it must be from ", low, " to ", high));
}

absl::Status Validate(const RuntimeOptions& options) {
  absl::Status status = CheckRange("ring_entries", options.ring_entries, 2, kMaxRingEntries);
  status.Update(CheckRange("reactor", static_cast<int>(options.reactor), 0,
                           static_cast<int>(Reactor::kPoll)));
  status.Update(CheckRange("net_vps", options.net_vps, 0, kMaxCpuVps));
  status.Update(CheckRange("io_vps", options.io_vps, 0, kMaxCpuVps));
  status.Update(CheckRange("wait_vps", options.wait_vps, 0, kMaxCpuVps));
  const auto& [accept, connect, recv, send, read, write, wait] = options.spin;
  for (const int tries : {accept, connect, recv, send, read, write, wait}) {
    status.Update(CheckRange("spin", tries, 0, kMaxSpin));
  }
  return status;
}

absl::Status Prefixed(const std::string& prefix, const absl::Status& status) {
  return {status.code(), absl::StrCat(prefix, ": ", status.message())};
}

absl::StatusOr<Reactor> ChosenReactor(Reactor option) {
  const char* const name = secure_getenv("UK_REACTOR");
  if (option != Reactor::kAuto || name == nullptr || *name == '\0') return option;
  const absl::StatusOr<Reactor> reactor = ParseReactor(name);
  return reactor.ok() ? reactor : Prefixed("UK_REACTOR", reactor.status());
}

template <typename Vps>
std::vector<ReactorVpStats> StatsOf(const Vps& vps) {
  std::vector<ReactorVpStats> stats;
  for (const auto& vp : vps) stats.push_back({.reactor = vp->reactor(), .waits = vp->waits()});
  return stats;
}

}  // namespace

absl::Status ReactiveVps::Start(const char* kind, int count, Reactor reactor) {
  for (int i = 0; i < count; ++i) {
    const std::string name = absl::StrCat(kind, " ", i);
    absl::StatusOr<std::unique_ptr<ReactiveVp>> vp = ReactiveVp::Start(name, reactor);
    if (!vp.ok()) return Prefixed("cannot start " + name, vp.status());
    vps_.push_back(*std::move(vp));
  }
  return absl::OkStatus();
}

absl::StatusOr<std::unique_ptr<ReactorCore>> ReactorCore::Start(const RuntimeOptions& options) {
  if (absl::Status status = Validate(options); !status.ok()) return status;
  const absl::StatusOr<Reactor> reactor = ChosenReactor(options.reactor);
  if (!reactor.ok()) return reactor.status();

  std::unique_ptr<ReactorCore> core(new ReactorCore(options, *reactor));
  const Reactor dedicated = *reactor == Reactor::kIoUring ? Reactor::kEpoll : *reactor;
  absl::Status status = core->net_vps.Start("net_vp", options.net_vps, dedicated);
  if (status.ok()) status = core->io_vps.Start("io_vp", options.io_vps, dedicated);
  if (status.ok()) status = core->timer_vps_.Start("wait_vp", options.wait_vps, dedicated);
  if (!status.ok()) return status;
  for (const auto& vp : core->timer_vps_.all()) core->wait_vps.push_back(vp.get());
  return core;
}

ReactorCore::ReactorCore(const RuntimeOptions& options, Reactor reactor)
    : reactor_(reactor),
      ring_entries_(options.ring_entries),
      batches_(options.batch_arrivals),
      spin_(options.spin) {
  wait_spin = spin_.wait;
}

absl::StatusOr<std::unique_ptr<Backend>> ReactorCore::MakeBackend(Reactor reactor,
                                                                  int cpu_vp) const {
  if (reactor == Reactor::kIoUring) {
    return MakeUringBackend(ring_entries_, batches_, fallback_reason_.empty() ? cpu_vp + 1 : 0);
  }
  return reactor == Reactor::kEpoll ? MakeEpollBackend(/*shared=*/false)
                                    : MakePollBackend(/*shared=*/false);
}

absl::StatusOr<std::unique_ptr<Poller>> ReactorCore::MakePoller(int cpu_vp) {
  absl::Status status;
  for (const Reactor reactor : {Reactor::kIoUring, Reactor::kEpoll, Reactor::kPoll}) {
    if (reactor_ != Reactor::kAuto && reactor != reactor_) continue;
    absl::StatusOr<std::unique_ptr<Backend>> backend = MakeBackend(reactor, cpu_vp);
    if (backend.ok()) {
      auto poller = std::make_unique<CpuVpPoller>(*this, reactor, *std::move(backend));
      pollers_.push_back(poller.get());
      return poller;
    }
    status = Prefixed(absl::StrCat("cpu_vp ", cpu_vp, " cannot use ", ToString(reactor)),
                      backend.status());
    if (fallback_reason_.empty()) fallback_reason_ = std::string(status.message());
  }
  return status;
}

void ReactorCore::Stop() {
  for (const ReactiveVps* kind : {&net_vps, &io_vps, &timer_vps_}) {
    for (const auto& vp : kind->all()) vp->Stop();
  }
}

ReactorStats ReactorCore::Stats() const {
  return {.cpu_vps = StatsOf(pollers_),
          .net_vps = StatsOf(net_vps.all()),
          .io_vps = StatsOf(io_vps.all()),
          .wait_vps = StatsOf(timer_vps_.all())};
}

}  // namespace uk::internal
