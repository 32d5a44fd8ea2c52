// The poll back end. Each round costs time in proportion to the descriptors that are waited on.

#include "uk/reactor/internal/backends/readiness_backend.h"

namespace uk::internal {
namespace {

class PollBackend final : public ReadinessBackend {
 public:
  explicit PollBackend(bool shared) : ReadinessBackend(shared) {}

  absl::Status Open() { return wake_.Open(); }

  void Start(IoRequest& request) override { List(request); }
  void Cancel(IoRequest& request) override { Unlist(request); }
  void Prepare() override { PrepareList(); }
  void Wait(const timespec* timeout) override {
    if (WaitOnListAnd(wake_.get(), timeout)) wake_.Reset();
  }
  void Collect() override { CollectList(); }
};

}  // namespace

absl::StatusOr<std::unique_ptr<Backend>> MakePollBackend(bool shared) {
  auto backend = std::make_unique<PollBackend>(shared);
  if (absl::Status status = backend->Open(); !status.ok()) return status;
  return backend;
}

}  // namespace uk::internal
