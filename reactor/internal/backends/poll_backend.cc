// The poll back end. Each round costs time in proportion to the descriptors that are waited on.

#include <utility>
#include <vector>

#include "uk/reactor/internal/backends/kernel_io.h"
#include "uk/reactor/internal/backends/readiness_backend.h"

namespace uk::internal {
namespace {

class PollBackend final : public ReadinessBackend {
 public:
  explicit PollBackend(bool shared) : shared_(shared) {}

  absl::Status Open() { return wake_.Open(); }

  void Start(IoRequest& request) override;
  void Cancel(IoRequest& request) override;
  void Prepare() override;
  void Wait(const timespec* timeout) override;
  void Collect() override;

 private:
  struct Entry {
    IoRequest* requests = nullptr;
    bool listed = false;
  };

  // A Wait in progress misses new requests, and keeps the files of cancelled ones open.
  void RestartWait() {
    if (shared_ && std::exchange(waiting_, false)) Interrupt();
  }

  const bool shared_;
  bool waiting_ = false;
  std::vector<Entry> entries_;
  std::vector<int> listed_;  // Each descriptor once, since ppoll takes no more than can be open.
  std::vector<pollfd> set_;  // The eventfd comes last.
  long result_ = 0;
};

void PollBackend::Start(IoRequest& request) {
  if (static_cast<std::size_t>(request.fd) >= entries_.size()) entries_.resize(request.fd + 1);
  Entry& entry = entries_[request.fd];
  Append(entry.requests, request);
  if (!std::exchange(entry.listed, true)) listed_.push_back(request.fd);
  RestartWait();
}

void PollBackend::Cancel(IoRequest& request) {
  Remove(entries_[request.fd].requests, request, -ECANCELED);
  RestartWait();
}

void PollBackend::Prepare() {
  set_.clear();
  std::erase_if(listed_, [this](int fd) {
    Entry& entry = entries_[fd];
    entry.listed = entry.requests != nullptr;
    if (entry.listed) set_.push_back({fd, static_cast<short>(WantedEvents(entry.requests)), 0});
    return !entry.listed;
  });
  set_.push_back({wake_.get(), POLLIN, 0});
  waiting_ = true;
}

void PollBackend::Wait(const timespec* timeout) {
  timespec left = timeout != nullptr ? *timeout : timespec{};  // The kernel writes to it.
  result_ =
      Sys(SYS_ppoll, set_.data(), set_.size(), timeout != nullptr ? &left : nullptr, nullptr, 0);
}

void PollBackend::Collect() {
  waiting_ = false;
  if (result_ == 0 || result_ == -EINTR) return;
  if (set_.back().revents != 0) wake_.Reset();
  set_.pop_back();
  for (const pollfd& item : set_) {
    IoRequest*& requests = entries_[item.fd].requests;
    if (result_ < 0) {
      FailAll(requests);
    } else if (item.revents != 0) {
      Deliver(requests, static_cast<std::uint16_t>(item.revents));
    }
  }
}

}  // namespace

absl::StatusOr<std::unique_ptr<Backend>> MakePollBackend(bool shared) {
  auto backend = std::make_unique<PollBackend>(shared);
  if (absl::Status status = backend->Open(); !status.ok()) return status;
  return backend;
}

}  // namespace uk::internal
