// Collects log lines from every connection, and writes them from a thread of its own.

#ifndef UK_HTTPD_INTERNAL_ACCESS_LOG_H_
#define UK_HTTPD_INTERNAL_ACCESS_LOG_H_

#include <atomic>
#include <cstdint>
#include <string>
#include <string_view>

#include "uk/httpd/internal/threads.h"
#include "uk/sync/condition_variable.h"
#include "uk/sync/mutex.h"

namespace uk::http::internal {

class AccessLog {
 public:
  explicit AccessLog(int fd) : fd_(fd) {}

  bool enabled() const { return fd_ >= 0; }
  std::uint64_t lines_dropped() const { return lines_dropped_.load(std::memory_order_relaxed); }

  absl::Status Start(ThreadKind kind, CpuVpSet* set);

  // Never waits for the descriptor.
  void Add(std::string_view line);

  // Writes what is left, unless the reader has stalled, and ends the thread.
  void Close();

 private:
  void WriteUntilClosed();
  void Write(std::string_view lines);

  const int fd_;
  std::atomic<std::uint64_t> lines_dropped_{0};
  Mutex mutex_;
  ConditionVariable changed_;
  std::string pending_ UK_GUARDED_BY(mutex_);
  bool closed_ UK_GUARDED_BY(mutex_) = false;
  Companion writer_;
};

}  // namespace uk::http::internal

#endif  // UK_HTTPD_INTERNAL_ACCESS_LOG_H_
