// What the three kernel interfaces have in common. A back end knows nothing of threads.

#ifndef UK_REACTOR_INTERNAL_BACKEND_H_
#define UK_REACTOR_INTERNAL_BACKEND_H_

#include <poll.h>

#include <cerrno>
#include <cstdint>
#include <ctime>
#include <memory>

#include "absl/status/statusor.h"

namespace uk::internal {

struct IoWaiter;

// Lives on the waiting thread's stack, and is the back end's from Start until it is finished.
struct IoRequest {
  // All but kPoll need io_uring.
  enum class Op : std::uint8_t { kPoll, kRecv, kSend, kSendMsg, kAccept, kReadv, kWritev, kFsync };

  // Whether poll(2) would report `events` to this request.
  bool Wants(std::uint32_t events) const {
    return (events & (flags | POLLERR | POLLHUP | POLLNVAL)) != 0;
  }

  // Whether a finished request has done something, or failed for good.
  bool IsFinal() const { return result != -ECANCELED && result != -EINTR && result != -EAGAIN; }

  Op op = Op::kPoll;
  // The caller has just found the descriptor not ready, and has not been suspended since.
  bool attempted = false;
  // The caller has been told that it is ready, so the request is no arrival, and should not wait.
  bool expects_ready = false;
  bool pending = false;
  int fd = -1;
  // Not zero if the descriptor has an owner. It then differs for the next file with this number.
  std::uint32_t epoch = 0;
  std::uint32_t flags = 0;  // Poll events, or the flags of the system call.
  // The call's other arguments, in io_uring's form.
  const void* address = nullptr;
  std::uint32_t length = 0;
  // The call's result, the events of a poll, or minus the error. Events may be out of date. A poll
  // gets -ENOMEM if the back end could not watch the descriptor, and -EINVAL if nothing ever can.
  int result = 0;
  std::uint64_t offset = 0;
  // The thread, if it reads as soon as it is woken. Only such a poll may be not `attempted`, and
  // only if that thread's last read emptied the socket.
  const void* reader = nullptr;

  IoWaiter* waiter = nullptr;
  IoRequest* next = nullptr;
};

// Not thread-safe, except that Interrupt may be called at any time, and that one made `shared`
// allows Start and Cancel during another kernel thread's Wait.
class Backend {
 public:
  virtual ~Backend() = default;

  virtual void Start(IoRequest& request) = 0;

  // Has a started request finish soon, with -ECANCELED unless it gets a result first. With epoll
  // and poll it finishes at once.
  virtual void Cancel(IoRequest& request) = 0;

  // One round is these three. Wait blocks until there is something to collect, an Interrupt or
  // `timeout`, which is null for none. It may return early.
  virtual void Prepare() {}
  virtual void Wait(const timespec* timeout) = 0;
  virtual void Collect() = 0;

  // In place of Wait: one that sends, which complete at once, do not end.
  virtual void Linger(const timespec* timeout) { Wait(timeout); }

  // Ends the current Wait, or else the next.
  virtual void Interrupt() = 0;
  // The eventfd through which it does so.
  virtual int wake_fd() const = 0;

  // The oldest finished request, or null. Start, Cancel and Collect may each finish some.
  IoRequest* PopFinished() {
    IoRequest* const request = first_finished_;
    if (request != nullptr && (first_finished_ = request->next) == nullptr) {
      end_of_finished_ = &first_finished_;
    }
    return request;
  }

 protected:
  bool has_finished() const { return first_finished_ != nullptr; }

  void Finish(IoRequest& request, int result) {
    request.result = result;
    request.pending = false;
    request.next = nullptr;
    *end_of_finished_ = &request;
    end_of_finished_ = &request.next;
  }

 private:
  IoRequest* first_finished_ = nullptr;
  IoRequest** end_of_finished_ = &first_finished_;
};

// Only the kernel thread that makes it may use it. It waits up to two seconds for locked memory if
// the limit on that allows `rings` like it. With zero it does not wait.
absl::StatusOr<std::unique_ptr<Backend>> MakeUringBackend(unsigned entries, bool batches,
                                                          int rings);
absl::StatusOr<std::unique_ptr<Backend>> MakeEpollBackend(bool shared);
absl::StatusOr<std::unique_ptr<Backend>> MakePollBackend(bool shared);

}  // namespace uk::internal

#endif  // UK_REACTOR_INTERNAL_BACKEND_H_
