#include "uk/reactor/internal/backends/runtime_fd.h"

#include <pthread.h>
#include <sys/eventfd.h>

#include <cerrno>
#include <cstdint>
#include <cstring>
#include <mutex>
#include <utility>

#include "uk/arch/internal/interface.h"
#include "uk/reactor/internal/backends/kernel_io.h"

namespace uk::internal {
namespace {

constinit KernelMutex list_mutex;  // Held across fork.
RuntimeFd* list = nullptr;

}  // namespace

absl::Status RuntimeFd::Open(const char* call, absl::FunctionRef<long()> open) {
  [[maybe_unused]] static const int registered =
      pthread_atfork([] { list_mutex.lock(); }, [] { list_mutex.unlock(); }, CloseAllInChild);
  const std::lock_guard lock(list_mutex);
  const int result = static_cast<int>(open());
  if (result < 0) return absl::ErrnoToStatus(-result, call);
  fd_ = result;
  next_ = std::exchange(list, this);
  return absl::OkStatus();
}

void RuntimeFd::Close() {
  CloseWith([this] { Sys(SYS_close, fd_); });
}

void RuntimeFd::CloseWith(absl::FunctionRef<void()> close) {
  if (fd_ < 0) return;
  const std::lock_guard lock(list_mutex);
  close();
  fd_ = -1;
  RuntimeFd** link = &list;
  while (*link != this) link = &(*link)->next_;
  *link = next_;
}

void RuntimeFd::CloseAllInChild() {
  for (; list != nullptr; list = list->next_) Sys(SYS_close, std::exchange(list->fd_, -1));
  list_mutex.unlock();
}

absl::Status EventFd::Open() {
  return fd_.Open("eventfd", [] { return Sys(SYS_eventfd2, 0, EFD_CLOEXEC | EFD_NONBLOCK); });
}

void EventFd::Signal() const {
  const std::uint64_t one = 1;
  long result = 0;
  do {
    result = Sys(SYS_write, get(), &one, sizeof one);
  } while (result == -EINTR);
  if (result < 0) {
    Fatal("cannot write to descriptor %d, which belongs to the runtime: %s", get(),
          std::strerror(static_cast<int>(-result)));
  }
}

void EventFd::Reset() const {
  std::uint64_t count = 0;
  Sys(SYS_read, get(), &count, sizeof count);
}

}  // namespace uk::internal
