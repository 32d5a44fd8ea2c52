// A joinable kernel thread whose creation reports an error and does not throw.

#ifndef UK_SCHED_INTERNAL_BASE_KERNEL_THREAD_H_
#define UK_SCHED_INTERNAL_BASE_KERNEL_THREAD_H_

#include <pthread.h>

#include <functional>
#include <memory>
#include <string>

#include "absl/status/statusor.h"

namespace uk::internal {

class KernelThread {
 public:
  // `name` shows in ps and gdb.
  static absl::StatusOr<std::unique_ptr<KernelThread>> Start(std::string name,
                                                             std::function<void()> body);
  // Joins it.
  ~KernelThread();

  pthread_t handle() const { return handle_; }

  // Ends the system call in which it sleeps now, if any, by a SIGURG that it must not block.
  void InterruptSystemCall() const;

 private:
  KernelThread() = default;

  std::string name_;
  std::function<void()> body_;
  pthread_t handle_{};
  bool started_ = false;
};

}  // namespace uk::internal

#endif  // UK_SCHED_INTERNAL_BASE_KERNEL_THREAD_H_
