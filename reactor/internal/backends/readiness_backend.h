// What the epoll and poll back ends share: lists of requests that wait on one descriptor.

#ifndef UK_REACTOR_INTERNAL_BACKENDS_READINESS_BACKEND_H_
#define UK_REACTOR_INTERNAL_BACKENDS_READINESS_BACKEND_H_

#include <cerrno>
#include <cstdint>

#include "uk/reactor/internal/backends/backend.h"
#include "uk/reactor/internal/backends/runtime_fd.h"

namespace uk::internal {

class ReadinessBackend : public Backend {
 public:
  void Interrupt() final { wake_.Signal(); }
  int wake_fd() const final { return wake_.get(); }

 protected:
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

  EventFd wake_;
};

}  // namespace uk::internal

#endif  // UK_REACTOR_INTERNAL_BACKENDS_READINESS_BACKEND_H_
