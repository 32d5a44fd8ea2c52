#include "uk/sched/internal/base/kernel_thread.h"

#include <cerrno>
#include <cstdint>
#include <cstring>
#include <mutex>
#include <optional>
#include <utility>

#include "absl/strings/str_cat.h"
#include "uk/arch/internal/interface.h"
#include "uk/sched/internal/base/urgent_signal.h"

namespace uk::internal {
namespace {

// Empty except on a KernelThread.
thread_local std::optional<arch::FloatControl> first_float_control;

std::span<std::byte> AskForStack() {
  const int error = errno;
  void* lowest = nullptr;
  std::size_t size = 0;
  if (pthread_attr_t attributes; pthread_getattr_np(pthread_self(), &attributes) == 0) {
    pthread_attr_getstack(&attributes, &lowest, &size);
    pthread_attr_destroy(&attributes);
  }
  errno = error;
  return {static_cast<std::byte*>(lowest), size};
}

}  // namespace

absl::StatusOr<std::unique_ptr<KernelThread>> KernelThread::Start(std::string name,
                                                                  std::function<void()> body) {
  std::unique_ptr<KernelThread> thread(new KernelThread);
  thread->name_ = std::move(name);
  thread->body_ = std::move(body);
  thread->float_control_ = first_float_control.value_or(arch::FloatControl::Read());
  const int error = pthread_create(
      &thread->handle_, nullptr,
      [](void* argument) -> void* {
        const KernelThread& self = *static_cast<KernelThread*>(argument);
        first_float_control = self.float_control_;
        self.float_control_.Write();
        pthread_setname_np(pthread_self(), self.name_.c_str());
        self.body_();
        return nullptr;
      },
      thread.get());
  if (error != 0) {
    return absl::ResourceExhaustedError(absl::StrCat("cannot start the kernel thread of ",
                                                     thread->name_, ": ", std::strerror(error)));
  }
  thread->started_ = true;
  return thread;
}

void KernelThread::InterruptSystemCall() const { InterruptByUrgentSignal(handle_); }

KernelThread::~KernelThread() {
  // Under this, an interposed join does not suspend the caller, which may be unable to switch.
  KernelMutex blocking;
  const std::lock_guard lock(blocking);
  if (started_) pthread_join(handle_, nullptr);
}

std::span<std::byte> StackOfKernelThread() {
  thread_local std::span<std::byte> stack;  // For the main thread, asking means reading /proc.
  if (stack.empty()) stack = AskForStack();
  const auto height = reinterpret_cast<std::uintptr_t>(__builtin_frame_address(0)) -
                      reinterpret_cast<std::uintptr_t>(stack.data());
  return height < stack.size() ? stack : std::span<std::byte>();
}

}  // namespace uk::internal
