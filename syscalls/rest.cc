#include "uk/syscalls/rest.h"

#include <algorithm>
#include <new>

#include "uk/reactor/internal/interface.h"
#include "uk/sched/internal/interface.h"
#include "uk/sync/cancel_scope.h"
#include "uk/sync/internal/interface.h"
#include "uk/syscalls/internal/descriptor.h"
#include "uk/syscalls/internal/descriptor_rest.h"
#include "uk/syscalls/internal/fd_access.h"

namespace uk {
namespace internal {
namespace {

// A rest is a Use of its descriptor, like a call, so Close ends it and waits for the thread's turn.
class DescriptorRest final : public RestWatch {
 public:
  explicit DescriptorRest(const RestRequest& request)
      : poll_({.parker = &Parker::Current(),
               .fd = request.fd,
               .epoch = request.epoch,
               .events = request.writes ? std::uint32_t{POLLOUT} : POLLIN | POLLRDHUP,
               .reader = static_cast<EarlyReader*>(request.reader)}) {}

  bool Start() override;
  // After a dup2 it is woken while a net_vp is still watching.
  bool FailedLate() const override { return !ending_.stops_waiting.load() && poll_.FailedLate(); }
  WaitStatus Await(const Wait& wait) override;
  bool IsReady() const override { return Events() != 0; }

 private:
  int Events() const { return EventsNow(poll_.watch.fd, static_cast<int>(poll_.watch.events)); }

  Ending ending_;
  Use use_;
  RestingPoll poll_;  // It ends first, while the descriptor is surely open.
};

bool DescriptorRest::Start() {
  Watch& watch = poll_.watch;
  if (use_.Enter({watch.fd, watch.epoch}, ending_, Use::Kind::kWatches) != 0) {
    if (watch.parker->Claim(WaitStatus::kClosed)) watch.parker->Unpark();
    return true;
  }
  if (use_.was_held()) return false;
  Descriptor& descriptor = use_.descriptor();
  watch.epoch = descriptor.epoch();
  // The next turn must not take the socket for empty, and this knowledge is good for one rest.
  watch.emptied = descriptor.emptied_by.load(std::memory_order_relaxed) == watch.parker;
  if (watch.emptied) descriptor.emptied_by.store(nullptr, std::memory_order_relaxed);

  if (watch.epoch == 0 && !RestingPoll::RefusesClosed() && (Events() & POLLNVAL) != 0) return false;
  // A simulation's dispatcher calls IsReady.
  return CurrentSimulator() != nullptr || poll_.Start();
}

WaitStatus DescriptorRest::Await(const Wait& wait) {
  if (use_.was_held() && use_.AwaitAdmission(poll_.watch.fd) != 0) return WaitStatus::kClosed;
  while (true) {
    if (ending_.stops_waiting.load()) {
      return ending_.closed.load() ? WaitStatus::kClosed : WaitStatus::kOk;
    }
    if (const int events = Events(); events != 0) {
      return (events & POLLNVAL) != 0 ? WaitStatus::kClosed : WaitStatus::kOk;
    }
    IoRequest poll{.attempted = true,
                   .avoid = IoRequest::Avoid::kRing,
                   .fd = poll_.watch.fd,
                   .flags = poll_.watch.events};
    WaitStatus status = AwaitIo({&poll, 1}, kNetVp, wait, ending_.stops_waiting);
    if (status == WaitStatus::kOk && poll.result < 0) {
      // Nothing can watch it just now, so look again after a pause.
      const Wait pause{.what = wait.what,
                       .fd = wait.fd,
                       .deadline = std::min<Deadline>(wait.deadline, absl::Milliseconds(5))};
      status = AwaitIo({}, kNetVp, pause, ending_.stops_waiting);
      if (status == WaitStatus::kTimedOut && !wait.deadline.HasPassed()) status = CheckCancelled();
    }
    if (status != WaitStatus::kOk && status != WaitStatus::kClosed) return status;
  }
}

}  // namespace

Rest RestOn(Fd fd, bool writes, Deadline deadline, EarlyReader* reader) {
  static_assert(sizeof(DescriptorRest) <= RestWatch::kMaxSize);
  return Rest({.deadline = deadline,
               .make_watch = [](void* storage, const RestRequest& request) -> RestWatch* {
                 return new (storage) DescriptorRest(request);
               },
               .fd = fd.number,
               .epoch = fd.epoch,
               .writes = writes,
               .reader = reader});
}

}  // namespace internal

Rest RestUntilReadable(const Socket& socket, Deadline deadline) {
  return internal::RestOn(internal::FdAccess::Of(socket), /*writes=*/false, deadline);
}

Rest RestUntilWritable(const Socket& socket, Deadline deadline) {
  return internal::RestOn(internal::FdAccess::Of(socket), /*writes=*/true, deadline);
}

Rest RestUntilReadable(const Listener& listener, Deadline deadline) {
  return internal::RestOn(internal::FdAccess::Of(listener), /*writes=*/false, deadline);
}

Rest RestUntilReadable(int fd, Deadline deadline) {
  return internal::RestOn({fd}, /*writes=*/false, deadline);
}

Rest RestUntilWritable(int fd, Deadline deadline) {
  return internal::RestOn({fd}, /*writes=*/true, deadline);
}

}  // namespace uk
