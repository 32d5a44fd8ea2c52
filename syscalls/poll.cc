// uk::Poll, of io.h. The kernel's poll says what is ready; the reactor only says when to ask again.

#include <sys/stat.h>

#include <algorithm>
#include <memory>
#include <optional>
#include <vector>

#include "uk/reactor/internal/interface.h"
#include "uk/sync/cancel_scope.h"
#include "uk/syscalls/internal/call.h"
#include "uk/syscalls/internal/file.h"
#include "uk/syscalls/internal/intervals.h"
#include "uk/syscalls/internal/private_copies.h"
#include "uk/syscalls/internal/result.h"
#include "uk/syscalls/io.h"

namespace uk {
namespace internal {
namespace {

long PollInKernel(std::span<pollfd> items, Deadline deadline) {
  const long ready =
      Sys(SYS_ppoll, items.data(), items.size(), KernelTimeout(deadline).get(), nullptr, 0);
  NoteIo();
  return ready;
}

long PollNow(std::span<pollfd> items) {
  long ready = 0;
  do {
    ready = PollInKernel(items, Deadline::Past());
  } while (ready == -EINTR);
  return ready;
}

// /proc/self/mounts and its like tell only the first who asks after a change, which may be a back
// end. They are regular files, and so always readable and writable.
bool ReportsOnce(const pollfd& item) {
  return (item.events & (POLLIN | POLLRDNORM)) == 0 && item.events != POLLOUT &&
         TypeOf(item.fd) == S_IFREG;
}

// One wait for the items, on the files that their numbers have now.
class Watcher {
 public:
  explicit Watcher(std::span<pollfd> items)
      : items_(items), uses_(std::make_unique<Use[]>(items.size())) {}

  // Empty if a number has got another file.
  std::optional<long> Await(Deadline deadline);

 private:
  int Begin();
  long Look();

  const std::span<pollfd> items_;
  Ending ending_;
  const std::unique_ptr<Use[]> uses_;
  std::vector<IoRequest> requests_;
  std::vector<int> reporting_once_;  // Descriptors.
  bool was_held_ = false;
};

int Watcher::Begin() {
  using Avoid = IoRequest::Avoid;
  requests_.reserve(items_.size());
  for (std::size_t i = 0; i < items_.size(); ++i) {
    const pollfd& item = items_[i];
    if (item.fd < 0) continue;
    if (const int error = uses_[i].Begin({item.fd}, ending_); error != 0) return error;
    was_held_ |= uses_[i].was_held();
    Descriptor& descriptor = uses_[i].descriptor();
    // This wait may use up an edge without reading what made it.
    descriptor.emptied_by.store(nullptr, std::memory_order_relaxed);
    const std::uint32_t epoch = descriptor.epoch();
    Avoid avoid = epoch != 0 && descriptor.fits_ring.load() ? Avoid::kNothing : Avoid::kRing;
    if (epoch == 0 && ReportsOnce(item)) {
      avoid = Avoid::kEpoll;
      reporting_once_.push_back(item.fd);
    }
    requests_.push_back({.attempted = true,
                         .avoid = avoid,
                         .fd = item.fd,
                         .epoch = epoch,
                         .flags = static_cast<std::uint16_t>(item.events)});
  }
  return 0;
}

// Asks the kernel, and adds what it cannot know.
long Watcher::Look() {
  if (const long result = PollNow(items_); result < 0) return result;
  for (const IoRequest& request : requests_) {
    if (request.result <= 0 || std::ranges::count(reporting_once_, request.fd) == 0) continue;
    for (pollfd& item : items_) {
      if (item.fd != request.fd) continue;
      item.revents = static_cast<short>(item.revents | (request.result & (item.events | POLLERR)));
    }
  }
  for (std::size_t i = 0; i < items_.size(); ++i) {
    if (uses_[i].ended()) items_[i].revents = POLLNVAL;
  }
  return std::ranges::count_if(items_, &pollfd::revents);
}

std::optional<long> Watcher::Await(Deadline deadline) {
  const int error = Begin();
  if (error != 0 && error != -EBADF) return error;
  // An edge may have passed while it was held.
  if (const long ready = error != 0 || was_held_ ? Look() : 0; ready != 0) return ready;
  Intervals intervals;
  Wait wait{.what = "poll", .fd = requests_.empty() ? -1 : requests_[0].fd, .deadline = deadline};
  for (bool pauses = false; !ending_.stops_waiting.load();) {
    wait.deadline = pauses ? intervals.Next(deadline) : deadline;
    WaitStatus status =
        AwaitIo(pauses ? std::span<IoRequest>() : requests_, kNetVp, wait, ending_.stops_waiting);
    if (status == WaitStatus::kCancelled || status == WaitStatus::kInterrupted) {
      return -ToErrno(status);
    }
    if (const long ready = Look(); ready != 0) return ready;
    if (deadline.HasPassed()) return 0;
    if (status == WaitStatus::kTimedOut) status = CheckCancelled();
    if (status != WaitStatus::kOk && status != WaitStatus::kClosed) return -ToErrno(status);
    // A ring refuses to watch a file that has no events, such as a regular one.
    std::erase_if(requests_, [](const IoRequest& request) { return request.result == -EINVAL; });
    // If nothing can watch one just now, it looks again after a pause.
    pauses = !pauses && std::ranges::any_of(requests_, [](const IoRequest& request) {
      return request.result < 0 && request.IsFinal();
    });
  }
  const long ready = Look();
  return ready != 0 ? std::optional(ready) : std::nullopt;
}

long PollItems(std::span<pollfd> items, Deadline deadline) {
  if (MayBlockInKernel()) return PollInKernel(items, deadline);
  if (const int error = BeginStep(); error != 0) return error;
  while (true) {
    if (const long ready = PollNow(items); ready != 0 || deadline == Deadline::Past()) return ready;
    if (const std::optional<long> ready = Watcher(items).Await(deadline)) return *ready;
  }
}

}  // namespace
}  // namespace internal

int Poll(pollfd* fds, nfds_t count, Deadline deadline) {
  if (const std::size_t size = count * sizeof *fds; internal::IsShared(fds, size)) {
    return static_cast<int>(internal::WithCopies(
        [&](internal::PrivateCopies& own) { return Poll(own.Of(fds, size), count, deadline); }));
  }
  return internal::ToPosix<int>(internal::PollItems({fds, count}, deadline));
}

}  // namespace uk
