// uk::Poll, of io.h. The kernel's poll says what is ready; the reactor only says when to ask again.

#include <memory>
#include <vector>

#include "uk/reactor/internal/interface.h"
#include "uk/syscalls/internal/call.h"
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

// `uses` is null, or has one for each item.
long PollNow(std::span<pollfd> items, const Use* uses) {
  long ready = 0;
  do {
    ready = PollInKernel(items, Deadline::Past());
  } while (ready == -EINTR);
  for (std::size_t i = 0; uses != nullptr && ready >= 0 && i < items.size(); ++i) {
    if (!uses[i].ended()) continue;
    if (items[i].revents == 0) ++ready;
    items[i].revents = POLLNVAL;
  }
  return ready;
}

long AwaitAny(std::span<pollfd> items, Deadline deadline) {
  std::atomic<bool> closed{false};
  const auto uses = std::make_unique<Use[]>(items.size());
  std::vector<IoRequest> requests;
  requests.reserve(items.size());
  for (std::size_t i = 0; i < items.size(); ++i) {
    const pollfd& item = items[i];
    if (item.fd < 0) continue;
    const int error = uses[i].Begin({item.fd}, closed);
    if (error != 0) return error == -EBADF ? PollNow(items, uses.get()) : error;
    // This wait may use up an edge without reading what made it.
    uses[i].descriptor().emptied_by.store(nullptr, std::memory_order_relaxed);
    requests.push_back({.attempted = true,
                        .fd = item.fd,
                        .epoch = uses[i].descriptor().epoch(),
                        .flags = static_cast<std::uint16_t>(item.events)});
  }
  const Wait wait{
      .what = "poll", .fd = requests.empty() ? -1 : requests[0].fd, .deadline = deadline};
  while (true) {
    const WaitStatus status = AwaitIo(requests, kNetVp, wait, closed);
    if (status == WaitStatus::kCancelled || status == WaitStatus::kInterrupted) {
      return -ToErrno(status);
    }
    if (const long ready = PollNow(items, uses.get()); ready != 0) return ready;
    if (deadline.HasPassed()) return 0;
    if (status != WaitStatus::kOk) return -ToErrno(status);
    // A ring refuses to watch a file that has no events, such as a regular one.
    std::erase_if(requests, [](const IoRequest& request) { return request.result == -EINVAL; });
    for (const IoRequest& request : requests) {
      if (request.result < 0 && request.IsFinal()) return request.result;
    }
  }
}

long PollItems(std::span<pollfd> items, Deadline deadline) {
  if (MayBlockInKernel()) return PollInKernel(items, deadline);
  if (const int error = BeginStep(); error != 0) return error;
  const long ready = PollNow(items, nullptr);
  return ready != 0 || deadline == Deadline::Past() ? ready : AwaitAny(items, deadline);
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
