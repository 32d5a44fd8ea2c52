#include "uk/httpd/internal/upstream_pool.h"

#include <sys/socket.h>

#include <mutex>

namespace uk::http::internal {
namespace {

// Bytes that came unasked must not be taken for the answer to the next client's request.
bool IsOpenAndSilent(Upstream& upstream) {
  char byte;
  return recv(upstream.wire.socket().fd(), &byte, 1, MSG_PEEK | MSG_DONTWAIT) < 0 &&
         errno == EAGAIN;
}

}  // namespace

absl::StatusOr<std::unique_ptr<Upstream>> UpstreamPool::Connect() const {
  absl::StatusOr<Socket> socket = Socket::Connect(address_, timeout_);
  if (!socket.ok()) return socket.status();
  return std::make_unique<Upstream>(
      Upstream{BufferedSocket(*std::move(socket), {.send_timeout = timeout_})});
}

// Closing a socket may suspend, so none is destroyed under the lock.

std::unique_ptr<Upstream> UpstreamPool::TakeIdle() {
  Part& part = parts_.local();
  for (;;) {
    std::unique_ptr<Upstream> upstream;
    {
      const std::lock_guard lock(part.lock);
      if (part.idle.empty()) return nullptr;
      upstream = std::move(part.idle.back());
      part.idle.pop_back();
    }
    if (!upstream->expiry.HasPassed() && IsOpenAndSilent(*upstream)) return upstream;
  }
}

void UpstreamPool::PutBack(std::unique_ptr<Upstream> upstream) {
  if (!upstream->wire.unread().empty()) return;
  upstream->wire.Recycle();
  upstream->expiry = idle_timeout_.FromNow();
  const Deadline now = Deadline::Now();
  Part& part = parts_.local();
  std::unique_ptr<Upstream> surplus;
  const std::lock_guard lock(part.lock);
  part.idle.push_back(std::move(upstream));
  if (part.idle.size() > max_idle_ || part.idle.front()->expiry <= now) {
    surplus = std::move(part.idle.front());
    part.idle.erase(part.idle.begin());
  }
}

}  // namespace uk::http::internal
