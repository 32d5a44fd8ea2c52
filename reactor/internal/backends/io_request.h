// One operation or poll that a thread asks of a back end.

#ifndef UK_REACTOR_INTERNAL_BACKENDS_IO_REQUEST_H_
#define UK_REACTOR_INTERNAL_BACKENDS_IO_REQUEST_H_

#include <poll.h>

#include <cerrno>
#include <cstdint>

namespace uk::internal {

struct IoWaiter;

// Lives on the waiting thread's stack, and is the back end's from Start until it is finished.
struct IoRequest {
  // All but kPoll need io_uring.
  enum class Op : std::uint8_t { kPoll, kRecv, kSend, kSendMsg, kAccept, kReadv, kWritev, kFsync };

  // Where a poll should not wait. A back end that has no choice ignores it.
  enum class Avoid : std::uint8_t {
    kNothing,
    // A ring keeps the file open until some time after the process has ended, and with it a port,
    // a name or the end of a pipe.
    kRing,
    // It looks at a file more than once for each event, and some files report theirs only once.
    kEpoll,
  };

  // Whether poll(2) would report `events` to this request.
  bool Wants(std::uint32_t events) const {
    return (events & (flags | POLLERR | POLLHUP | POLLNVAL)) != 0;
  }

  // Whether a finished request has done something, or failed for good.
  bool IsFinal() const { return result != -ECANCELED && result != -EINTR && result != -EAGAIN; }

  Op op = Op::kPoll;
  // The caller has just found the descriptor not ready, and has not been suspended since.
  bool attempted : 1 = false;
  // The caller has been told that it is ready, so the request is no arrival, and should not wait.
  bool expects_ready : 1 = false;
  bool at_once : 1 = false;       // See Backend::RunAtOnce.
  Avoid avoid = Avoid::kNothing;  // A back end may change it, to say where the request is.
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

}  // namespace uk::internal

#endif  // UK_REACTOR_INTERNAL_BACKENDS_IO_REQUEST_H_
