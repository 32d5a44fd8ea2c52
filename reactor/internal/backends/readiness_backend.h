// What the epoll and poll back ends share: lists of requests that wait on one descriptor, and a
// list of descriptors for poll(2).

#ifndef UK_REACTOR_INTERNAL_BACKENDS_READINESS_BACKEND_H_
#define UK_REACTOR_INTERNAL_BACKENDS_READINESS_BACKEND_H_

#include <poll.h>

#include <cerrno>
#include <cstdint>
#include <vector>

#include "uk/reactor/internal/backends/backend.h"
#include "uk/reactor/internal/backends/poll_in_progress.h"
#include "uk/reactor/internal/backends/runtime_fd.h"

namespace uk::internal {

class ReadinessBackend : public Backend {
 public:
  void Interrupt() final { wake_.Signal(); }
  int wake_fd() const final { return wake_.get(); }

 protected:
  explicit ReadinessBackend(bool shared) : shared_(shared) {}

  static void Append(IoRequest*& list, IoRequest& request) {
    IoRequest** link = &list;
    while (*link != nullptr) link = &(*link)->next;
    request.next = nullptr;
    *link = &request;
  }

  static std::uint32_t WantedEvents(const IoRequest* list) {
    std::uint32_t events = 0;
    for (; list != nullptr; list = list->next) events |= list->flags;
    return events;
  }

  void Remove(IoRequest*& list, IoRequest& request, int result) {
    IoRequest** link = &list;
    while (*link != &request) link = &(*link)->next;
    *link = request.next;
    Finish(request, result);
  }

  // Finishes those that want `events`. Returns the `reader` of one of them, if any has one.
  const void* Deliver(IoRequest*& list, std::uint32_t events) {
    const void* reader = nullptr;
    for (IoRequest** link = &list; *link != nullptr;) {
      IoRequest& request = **link;
      if (request.Wants(events)) {
        if (request.reader != nullptr) reader = request.reader;
        *link = request.next;
        Finish(request, static_cast<int>(events));
      } else {
        link = &request.next;
      }
    }
    return reader;
  }

  void FailAll(IoRequest*& list) {
    while (list != nullptr) Remove(list, *list, -ENOMEM);
  }

  // Start and Cancel, for poll(2).
  void List(IoRequest& request);
  void Unlist(IoRequest& request);

  // One round of poll(2). The wait may be left out if the list is empty. It returns whether
  // `own_fd` is readable.
  void PrepareList();
  bool list_is_empty() const { return set_.empty(); }
  bool WaitOnListAnd(int own_fd, const timespec* timeout);
  void CollectList();

  const bool shared_;
  EventFd wake_;

 private:
  struct Place {
    IoRequest* requests = nullptr;
    bool listed = false;
  };

  // A Wait in progress misses new requests, and keeps the files of cancelled ones open.
  void RestartWait();

  PollInProgress poll_;  // If it is shared.
  bool restarted_ = false;
  std::vector<Place> places_;
  std::vector<int> listed_;  // Each descriptor once, since ppoll takes no more than can be open.
  std::vector<pollfd> set_;
  long result_ = 0;
};

}  // namespace uk::internal

#endif  // UK_REACTOR_INTERNAL_BACKENDS_READINESS_BACKEND_H_
