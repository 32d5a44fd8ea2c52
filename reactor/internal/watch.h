// One thread's interest in one descriptor, for a wait that does not tie it to its cpu_vp.

#ifndef UK_REACTOR_INTERNAL_WATCH_H_
#define UK_REACTOR_INTERNAL_WATCH_H_

#include <cstdint>

#include "uk/reactor/internal/backends/io_request.h"
#include "uk/sync/internal/interface.h"

namespace uk::internal {

// Lets a poller receive for a thread that it has claimed, before it unparks it. Both calls are made
// on the dispatcher, and must not switch.
class EarlyReader {
 public:
  // Gives `request` a buffer, or returns false to be left out.
  virtual bool BeginEarlyRead(IoRequest& request) = 0;
  virtual void EndEarlyRead(const IoRequest& request, const Parker& thread) = 0;

 protected:
  ~EarlyReader() = default;
};

// It is a WatchSet's from Add to Remove.
struct Watch {
  Parker* parker = nullptr;
  int fd = -1;
  std::uint32_t epoch = 0;   // As in IoRequest.
  std::uint32_t events = 0;  // As for poll(2).
  // The thread has read all there was since its last watch of this descriptor ended.
  bool emptied = false;

  bool woke_thread = false;
  std::uint32_t mark = 0;    // See Batching.
  std::uint32_t result = 0;  // The events, or zero if none came.
  EarlyReader* reader = nullptr;
  Watch* next = nullptr;
};

}  // namespace uk::internal

#endif  // UK_REACTOR_INTERNAL_WATCH_H_
