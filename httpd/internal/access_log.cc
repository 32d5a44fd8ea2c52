#include "uk/httpd/internal/access_log.h"

#include <algorithm>

#include "uk/syscalls/io.h"

namespace uk::http::internal {
namespace {

constexpr std::size_t kMaxPending = 4 << 20;
// The pause after each write, in which a busy server gathers many lines for the next.
constexpr absl::Duration kGatherTime = absl::Milliseconds(10);
constexpr absl::Duration kLastWriteTime = absl::Seconds(2);

}  // namespace

absl::Status AccessLog::Start(ThreadKind kind, CpuVpSet* set) {
  if (!enabled()) return absl::OkStatus();
  return writer_.Start(kind, {.name = "access log", .set = set}, [this] { WriteUntilClosed(); });
}

void AccessLog::Add(std::string_view line) {
  const LockGuard lock(mutex_);
  if (pending_.size() + line.size() > kMaxPending) {
    lines_dropped_.fetch_add(1, std::memory_order_relaxed);
    return;
  }
  if (pending_.empty()) changed_.NotifyOne();
  pending_ += line;
}

void AccessLog::Close() {
  if (!enabled()) return;
  {
    const LockGuard lock(mutex_);
    closed_ = true;
    changed_.NotifyOne();
  }
  writer_.Wait(kLastWriteTime);
  writer_.Stop();
}

void AccessLog::WriteUntilClosed() {
  std::string lines;
  for (bool last = false; !last; lines.clear()) {
    {
      const LockGuard lock(mutex_);
      while (pending_.empty() && !closed_) {
        if (changed_.Wait(mutex_) == WaitStatus::kCancelled) return;
      }
      lines.swap(pending_);
      last = closed_;
    }
    Write(lines);
    if (!last) Sleep(kGatherTime);
  }
}

void AccessLog::Write(std::string_view lines) {
  while (!lines.empty()) {
    const ssize_t written = uk::Write(fd_, lines.data(), lines.size());
    if (written <= 0) break;
    lines.remove_prefix(written);
  }
  lines_dropped_.fetch_add(std::count(lines.begin(), lines.end(), '\n'), std::memory_order_relaxed);
}

}  // namespace uk::http::internal
