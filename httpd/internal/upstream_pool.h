// The connections to one upstream server.

#ifndef UK_HTTPD_INTERNAL_UPSTREAM_POOL_H_
#define UK_HTTPD_INTERNAL_UPSTREAM_POOL_H_

#include <cstddef>
#include <memory>
#include <string>
#include <utility>
#include <vector>

#include "absl/status/statusor.h"
#include "uk/sched/per_cpu_vp.h"
#include "uk/sync/coarse_timeout.h"
#include "uk/sync/spin_lock.h"
#include "uk/syscalls/buffered_socket.h"

namespace uk::http::internal {

struct Upstream {
  BufferedSocket wire;
  Deadline expiry{};  // While it is idle.
};

class UpstreamPool {
 public:
  UpstreamPool(std::string address, absl::Duration timeout, std::size_t max_idle)
      : address_(std::move(address)), timeout_(timeout), max_idle_(max_idle) {}

  // A name is looked up each time, so a change of address is followed.
  absl::StatusOr<std::unique_ptr<Upstream>> Connect() const;

  // The last connection put back on this cpu_vp that still looks usable, or null.
  std::unique_ptr<Upstream> TakeIdle();

  // `upstream` must be between messages.
  void PutBack(std::unique_ptr<Upstream> upstream);

 private:
  struct Part {
    SpinLock lock;
    std::vector<std::unique_ptr<Upstream>> idle;  // Oldest first.
  };

  const std::string address_;
  const absl::Duration timeout_;
  const CoarseTimeout idle_timeout_{absl::Seconds(60)};
  const std::size_t max_idle_;
  PerCpuVp<Part> parts_;
};

}  // namespace uk::http::internal

#endif  // UK_HTTPD_INTERNAL_UPSTREAM_POOL_H_
