// What the three kernel interfaces have in common. A back end knows nothing of threads.

#ifndef UK_REACTOR_INTERNAL_BACKENDS_BACKEND_H_
#define UK_REACTOR_INTERNAL_BACKENDS_BACKEND_H_

#include <ctime>
#include <memory>
#include <span>

#include "absl/status/statusor.h"
#include "uk/reactor/internal/backends/io_request.h"

namespace uk::internal {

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

  // For a ring only: runs transfers that have MSG_DONTWAIT, and returns when each has its result.
  // PopFinished does not return these, but may have others afterwards.
  virtual void RunAtOnce(std::span<IoRequest> /*requests*/) {}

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

#endif  // UK_REACTOR_INTERNAL_BACKENDS_BACKEND_H_
