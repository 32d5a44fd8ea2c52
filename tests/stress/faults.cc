#include "uk/tests/stress/faults.h"

#include <sys/socket.h>
#include <sys/uio.h>

#include <cerrno>
#include <initializer_list>
#include <optional>

#include "uk/syscalls/testing/interrupter.h"

namespace uk::test {
namespace {

using Injected = std::optional<long>;

Injected Fail(const SystemCall& call, int error, std::initializer_list<long> numbers) {
  for (const long number : numbers) {
    if (call.number == number) return -error;
  }
  return std::nullopt;
}

// The runtime relies on this: TCP gives a reader less than it asked for only if that is all.
bool IsTcpRead(const SystemCall& call) {
  int family = 0;
  socklen_t size = sizeof family;
  getsockopt(static_cast<int>(call.arguments[0]), SOL_SOCKET, SO_DOMAIN, &family, &size);
  return call.number == SYS_recvfrom && family != AF_UNIX;
}

Injected Shorten(SystemCall call, Random& random) {
  iovec piece{};
  long* size = nullptr;
  if (call.number == SYS_sendto || call.number == SYS_recvfrom) size = &call.arguments[2];
  if (call.number == SYS_sendfile) size = &call.arguments[3];
  if (call.number == SYS_preadv2 || call.number == SYS_pwritev2) {
    piece = *reinterpret_cast<const iovec*>(call.arguments[1]);
    call.arguments[1] = reinterpret_cast<long>(&piece);
    call.arguments[2] = 1;
    size = reinterpret_cast<long*>(&piece.iov_len);
  }
  if (size == nullptr || *size <= kMaxUncutSize || IsTcpRead(call)) return std::nullopt;
  *size = 1 + static_cast<long>(random.Next() % (*size - 1));
  return call.Run();
}

Injected Inject(const SystemCall& call, Random& random) {
  switch (random.Below(4)) {
    case 0:
      return Fail(
          call, EINTR,
          {SYS_recvfrom, SYS_recvmsg, SYS_sendto, SYS_sendmsg, SYS_sendfile, SYS_read, SYS_write,
           SYS_readv, SYS_writev, SYS_preadv2, SYS_pwritev2, SYS_accept4, SYS_connect, SYS_openat,
           SYS_poll, SYS_ppoll, kEpollPwait2, SYS_epoll_pwait, SYS_io_uring_enter});
    case 1:
      return Fail(call, EMFILE,
                  {SYS_accept4, SYS_socket, SYS_socketpair, SYS_openat, SYS_openat2, SYS_eventfd2,
                   SYS_epoll_create1});
    case 2:
      return Fail(call, ENOMEM,
                  {SYS_recvfrom, SYS_recvmsg, SYS_sendto, SYS_sendmsg, SYS_sendfile, SYS_accept4,
                   SYS_socket, SYS_epoll_ctl, SYS_ppoll, SYS_io_uring_enter, kCachestat});
    default:
      return Shorten(call, random);
  }
}

}  // namespace

void Faults::Set(std::uint64_t seed, int rarity) {
  seed_.store(seed);
  rarity_.store(rarity);
}

// Relaxed, so that ThreadSanitizer sees no order here that the runtime does not make itself.
long Faults::Make(SystemCall call) {
  const int rarity = rarity_.load(std::memory_order_relaxed);
  if (rarity == 0) return call.Run();
  Random random(Random(seed_.fetch_add(1, std::memory_order_relaxed)).Next());
  const Injected result = random.OneIn(rarity) ? Inject(call, random) : std::nullopt;
  if (!result) return call.Run();
  injected_.fetch_add(1, std::memory_order_relaxed);
  return *result;
}

}  // namespace uk::test
