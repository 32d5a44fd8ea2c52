// The whole C++ API of the runtime. Each header below is the reference for its part.
//
//   int main() {
//     absl::Status status = uk::Run([] {
//       auto answer = uk::Spawn([] { return 6 * 7; });
//       if (answer.ok()) std::cout << answer->Join() << '\n';
//     });
//   }

#ifndef UK_UKTHREADS_H_
#define UK_UKTHREADS_H_

// IWYU pragma: begin_exports
#include "uk/context/thread_errno.h"
#include "uk/reactor/runtime.h"
#include "uk/reactor/runtime_options.h"
#include "uk/sched/cpu_vp_set.h"
#include "uk/sched/offload.h"
#include "uk/sched/per_cpu_vp.h"
#include "uk/sched/rest.h"
#include "uk/sched/scheduler.h"
#include "uk/sched/scheduler_options.h"
#include "uk/sched/this_thread.h"
#include "uk/sched/thread.h"
#include "uk/sched/thread_dump.h"
#include "uk/sched/thread_group.h"
#include "uk/sched/thread_local.h"
#include "uk/sched/watchdog.h"
#include "uk/sync/barrier.h"
#include "uk/sync/cancel_scope.h"
#include "uk/sync/channel.h"
#include "uk/sync/coarse_timeout.h"
#include "uk/sync/condition_variable.h"
#include "uk/sync/deadline.h"
#include "uk/sync/event.h"
#include "uk/sync/fifo_lock.h"
#include "uk/sync/mutex.h"
#include "uk/sync/once.h"
#include "uk/sync/select.h"
#include "uk/sync/semaphore.h"
#include "uk/sync/shared_mutex.h"
#include "uk/sync/spin_lock.h"
#include "uk/sync/wait_group.h"
#include "uk/syscalls/address.h"
#include "uk/syscalls/buffered_socket.h"
#include "uk/syscalls/io.h"
#include "uk/syscalls/process.h"
#include "uk/syscalls/rest.h"
#include "uk/syscalls/signals.h"
#include "uk/syscalls/socket.h"
#include "uk/syscalls/stdio_stream.h"
// IWYU pragma: end_exports

#endif  // UK_UKTHREADS_H_
