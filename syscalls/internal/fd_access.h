// Gives the Fd of a Socket or Listener, with its epoch, to the rest of this component.

#ifndef UK_SYSCALLS_INTERNAL_FD_ACCESS_H_
#define UK_SYSCALLS_INTERNAL_FD_ACCESS_H_

#include "uk/syscalls/internal/owned_fd.h"

namespace uk::internal {

struct FdAccess {
  template <typename Owner>
  static Fd Of(const Owner& owner) {
    return owner.fd_.get();
  }
};

}  // namespace uk::internal

#endif  // UK_SYSCALLS_INTERNAL_FD_ACCESS_H_
