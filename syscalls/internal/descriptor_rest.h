// What the forms of RestUntilReadable and RestUntilWritable come to. It is defined in rest.cc.

#ifndef UK_SYSCALLS_INTERNAL_DESCRIPTOR_REST_H_
#define UK_SYSCALLS_INTERNAL_DESCRIPTOR_REST_H_

#include "uk/reactor/internal/interface.h"
#include "uk/sched/rest.h"
#include "uk/syscalls/internal/owned_fd.h"

namespace uk::internal {

// `reader` is used only while `fd` is open.
Rest RestOn(Fd fd, bool writes, Deadline deadline, EarlyReader* reader = nullptr);

}  // namespace uk::internal

#endif  // UK_SYSCALLS_INTERNAL_DESCRIPTOR_REST_H_
