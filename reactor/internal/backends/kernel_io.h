// Small things that everything which asks the kernel for I/O needs.

#ifndef UK_REACTOR_INTERNAL_BACKENDS_KERNEL_IO_H_
#define UK_REACTOR_INTERNAL_BACKENDS_KERNEL_IO_H_

#include <sys/syscall.h>  // IWYU pragma: export

#include <ctime>

#include "uk/arch/internal/interface.h"  // IWYU pragma: export
#include "uk/sync/deadline.h"

namespace uk::internal {

// ThreadSanitizer cannot see that a raw write happens before the read that gets its bytes. Calling
// NoteIo before and after each transfer tells it so, and otherwise does nothing.
void SynchronizeIoForSanitizer();
inline void NoteIo() {
  if constexpr (kThreadSanitizer) SynchronizeIoForSanitizer();
}

// Which of `events` hold for `fd` now, with POLLERR, POLLHUP and POLLNVAL.
int EventsNow(int fd, int events);

// A deadline in the form that the kernel's waits take.
class KernelTimeout {
 public:
  explicit KernelTimeout(Deadline deadline)
      : never_(deadline.is_never()),
        left_(never_ || deadline == Deadline::Past() ? timespec{}
                                                     : absl::ToTimespec(deadline.Remaining())) {}

  timespec* get() { return never_ ? nullptr : &left_; }

 private:
  bool never_;
  timespec left_;
};

}  // namespace uk::internal

#endif  // UK_REACTOR_INTERNAL_BACKENDS_KERNEL_IO_H_
