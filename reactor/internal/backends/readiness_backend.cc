#include "uk/reactor/internal/backends/readiness_backend.h"

#include <utility>

#include "uk/reactor/internal/backends/kernel_io.h"

namespace uk::internal {

void ReadinessBackend::List(IoRequest& request) {
  if (static_cast<std::size_t>(request.fd) >= places_.size()) places_.resize(request.fd + 1);
  Place& place = places_[request.fd];
  Append(place.requests, request);
  if (!std::exchange(place.listed, true)) listed_.push_back(request.fd);
  RestartWait();
}

void ReadinessBackend::Unlist(IoRequest& request) {
  Remove(places_[request.fd].requests, request, -ECANCELED);
  poll_.Withdraw(request.fd);
  RestartWait();
}

void ReadinessBackend::RestartWait() {
  if (poll_.active() && !std::exchange(restarted_, true)) Interrupt();
}

void ReadinessBackend::PrepareList() {
  set_.clear();
  std::erase_if(listed_, [this](int fd) {
    Place& place = places_[fd];
    place.listed = place.requests != nullptr;
    if (place.listed) set_.push_back({fd, static_cast<short>(WantedEvents(place.requests)), 0});
    return !place.listed;
  });
  restarted_ = false;
  if (shared_) poll_.Begin();
}

bool ReadinessBackend::WaitOnListAnd(int own_fd, const timespec* timeout) {
  timespec left = timeout != nullptr ? *timeout : timespec{};  // The kernel writes to it.
  set_.push_back({own_fd, POLLIN, 0});
  result_ =
      Sys(SYS_ppoll, set_.data(), set_.size(), timeout != nullptr ? &left : nullptr, nullptr, 0);
  const bool own_is_ready = set_.back().revents != 0;
  set_.pop_back();
  return own_is_ready;
}

void ReadinessBackend::CollectList() {
  poll_.End();
  if (result_ == 0 || result_ == -EINTR) return;
  for (const pollfd& item : set_) {
    IoRequest*& requests = places_[item.fd].requests;
    if (result_ < 0) {
      FailAll(requests);
    } else if (item.revents != 0) {
      Deliver(requests, static_cast<std::uint16_t>(item.revents));
    }
  }
}

}  // namespace uk::internal
