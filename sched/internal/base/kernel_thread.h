// A joinable kernel thread whose creation reports an error and does not throw.

#ifndef UK_SCHED_INTERNAL_BASE_KERNEL_THREAD_H_
#define UK_SCHED_INTERNAL_BASE_KERNEL_THREAD_H_

#include <pthread.h>

#include <cstddef>
#include <functional>
#include <memory>
#include <span>
#include <string>

#include "absl/status/statusor.h"
#include "uk/arch/cpu.h"

namespace uk::internal {

class KernelThread {
 public:
  // `name` shows in ps and gdb. If the caller runs on another KernelThread, the new one gets the
  // floating-point modes that that one began with, and not those of a user thread or a job.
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
  arch::FloatControl float_control_;
  pthread_t handle_{};
  bool started_ = false;
};

// The calling kernel thread's own stack. Empty if that is unknown, or the caller is not on it.
std::span<std::byte> StackOfKernelThread();

}  // namespace uk::internal

#endif  // UK_SCHED_INTERNAL_BASE_KERNEL_THREAD_H_
