#include "uk/syscalls/io.h"

#include <fcntl.h>

#include <climits>
#include <cstring>

#include "uk/reactor/internal/interface.h"
#include "uk/syscalls/internal/connection.h"
#include "uk/syscalls/internal/file.h"
#include "uk/syscalls/internal/message.h"
#include "uk/syscalls/internal/open_file.h"
#include "uk/syscalls/internal/pieces.h"
#include "uk/syscalls/internal/private_copies.h"
#include "uk/syscalls/internal/result.h"
#include "uk/syscalls/internal/send_file.h"
#include "uk/syscalls/internal/socket_facts.h"
#include "uk/syscalls/internal/stream.h"

namespace uk {
namespace {

using internal::Call;
using internal::IsShared;
using internal::Piece;
using internal::PrivateCopies;
using internal::SimplyBlocks;
using internal::ToPosix;
using internal::WithCopies;

template <typename Result = ssize_t, typename... Arguments>
Result Block(long number, Arguments... arguments) {
  internal::NoteIo();
  const long result = internal::Sys(number, arguments...);
  internal::NoteIo();
  return ToPosix<Result>(result);
}

// The kernel refuses these at once, in its own words.
bool IsBad(const iovec* pieces, long count) {
  return count < 0 || count > IOV_MAX || (pieces == nullptr && count != 0);
}
bool IsBad(const msghdr* message) {
  return message == nullptr || IsBad(message->msg_iov, static_cast<long>(message->msg_iovlen));
}
// sendmsg would shorten the first kind of address, and ignore the second.
bool IsBad(int fd, const sockaddr* to, socklen_t size) {
  if (to == nullptr) return false;
  return size > sizeof(sockaddr_storage) ||
         (size == 0 && internal::FamilyOf(fd) == AF_INET && !internal::IsStream(fd));
}

std::span<const iovec> SpanOf(const iovec* pieces, int count) {
  return {pieces, static_cast<std::size_t>(count)};
}

// Unlike the socket calls, readv and writev never wait or send anything if they have no bytes.
bool IsBadOrEmpty(const iovec* pieces, int count) {
  return IsBad(pieces, count) || !internal::Pieces(SpanOf(pieces, count)).Advance(0);
}

bool AreShared(const iovec* pieces, int count) {
  return !IsBad(pieces, count) && IsShared(SpanOf(pieces, count));
}

// With MSG_ZEROCOPY the kernel goes on reading after the call, when a copy would be gone.
bool MayCopy(int flags) { return (flags & MSG_ZEROCOPY) == 0; }

int Sync(int fd, bool data_only) {
  if (SimplyBlocks(fd, {})) return Block<int>(data_only ? SYS_fdatasync : SYS_fsync, fd);
  const Call call({fd}, internal::kWrite, {});
  return call.error() != 0 ? ToPosix<int>(call.error()) : internal::SyncFile(fd, data_only);
}

}  // namespace

ssize_t Read(int fd, void* buffer, std::size_t size, Deadline deadline) {
  if (IsShared(buffer, size)) {
    return WithCopies(
        [&](PrivateCopies& own) { return Read(fd, own.ToFill(buffer, size), size, deadline); });
  }
  const iovec piece{buffer, size};
  return SimplyBlocks(fd, deadline) ? Block(SYS_read, fd, buffer, size)
                                    : internal::ReadAny(fd, {&piece, 1}, deadline);
}

ssize_t Write(int fd, const void* data, std::size_t size, Deadline deadline) {
  if (IsShared(data, size)) {
    return WithCopies(
        [&](PrivateCopies& own) { return Write(fd, own.ToSend(data, size), size, deadline); });
  }
  const iovec piece = Piece(data, size);
  return SimplyBlocks(fd, deadline) ? Block(SYS_write, fd, data, size)
                                    : internal::WriteAny(fd, {&piece, 1}, deadline);
}

ssize_t Readv(int fd, const iovec* pieces, int count, Deadline deadline) {
  if (AreShared(pieces, count)) {
    return WithCopies([&](PrivateCopies& own) {
      return Readv(fd, own.ToFill(SpanOf(pieces, count)), count, deadline);
    });
  }
  return SimplyBlocks(fd, deadline) || IsBadOrEmpty(pieces, count)
             ? Block(SYS_readv, fd, pieces, count)
             : internal::ReadAny(fd, SpanOf(pieces, count), deadline);
}

ssize_t Writev(int fd, const iovec* pieces, int count, Deadline deadline) {
  if (AreShared(pieces, count)) {
    return WithCopies([&](PrivateCopies& own) {
      return Writev(fd, own.ToSend(SpanOf(pieces, count)), count, deadline);
    });
  }
  return SimplyBlocks(fd, deadline) || IsBadOrEmpty(pieces, count)
             ? Block(SYS_writev, fd, pieces, count)
             : internal::WriteAny(fd, SpanOf(pieces, count), deadline);
}

ssize_t Recv(int fd, void* buffer, std::size_t size, int flags, Deadline deadline) {
  if (IsShared(buffer, size)) {
    return WithCopies([&](PrivateCopies& own) {
      if ((flags & MSG_TRUNC) != 0) own.StartFromOriginal();
      return Recv(fd, own.ToFill(buffer, size), size, flags, deadline);
    });
  }
  if (SimplyBlocks(fd, deadline)) return Block(SYS_recvfrom, fd, buffer, size, flags, 0, 0);
  Call call({fd}, internal::kRecv, deadline);
  return internal::Receive(call, buffer, size, flags);
}

ssize_t Send(int fd, const void* data, std::size_t size, int flags, Deadline deadline) {
  return SendTo(fd, data, size, flags, nullptr, 0, deadline);
}

ssize_t RecvFrom(int fd, void* buffer, std::size_t size, int flags, sockaddr* from,
                 socklen_t* from_size, Deadline deadline) {
  if (from == nullptr) return Recv(fd, buffer, size, flags, deadline);
  if (from_size == nullptr) return ToPosix(-EFAULT);
  iovec piece{buffer, size};
  msghdr message{.msg_name = from, .msg_namelen = *from_size, .msg_iov = &piece, .msg_iovlen = 1};
  const ssize_t result = RecvMsg(fd, &message, flags, deadline);
  if (result >= 0) *from_size = message.msg_namelen;
  return result;
}

ssize_t SendTo(int fd, const void* data, std::size_t size, int flags, const sockaddr* to,
               socklen_t to_size, Deadline deadline) {
  if (SimplyBlocks(fd, deadline) || IsBad(fd, to, to_size)) {
    return Block(SYS_sendto, fd, data, size, flags, to, to_size);
  }
  if ((IsShared(data, size) || IsShared(to, to_size)) && MayCopy(flags)) {
    return WithCopies([&](PrivateCopies& own) {
      return SendTo(fd, own.ToSend(data, size), size, flags, own.Of(to, to_size), to_size,
                    deadline);
    });
  }
  iovec piece = Piece(data, size);
  const msghdr message{.msg_name = const_cast<sockaddr*>(to),
                       .msg_namelen = to_size,
                       .msg_iov = &piece,
                       .msg_iovlen = 1};
  Call call({fd}, internal::kSend, deadline);
  return internal::SendMessage(call, message, flags);
}

ssize_t RecvMsg(int fd, msghdr* message, int flags, Deadline deadline) {
  if (SimplyBlocks(fd, deadline) || IsBad(message)) return Block(SYS_recvmsg, fd, message, flags);
  if (IsShared(*message)) {
    return WithCopies([&](PrivateCopies& own) {
      if ((flags & MSG_TRUNC) != 0) own.StartFromOriginal();
      return RecvMsg(fd, own.ToFill(*message), flags, deadline);
    });
  }
  Call call({fd}, internal::kRecv, deadline);
  return internal::ReceiveMessage(call, *message, flags);
}

ssize_t SendMsg(int fd, const msghdr* message, int flags, Deadline deadline) {
  if (SimplyBlocks(fd, deadline) || IsBad(message)) return Block(SYS_sendmsg, fd, message, flags);
  if (IsShared(*message) && MayCopy(flags)) {
    return WithCopies(
        [&](PrivateCopies& own) { return SendMsg(fd, own.ToSend(*message), flags, deadline); });
  }
  Call call({fd}, internal::kSend, deadline);
  return internal::SendMessage(call, *message, flags);
}

ssize_t SendFile(int out_fd, int in_fd, off_t* offset, std::size_t size, Deadline deadline) {
  if (SimplyBlocks(out_fd, deadline)) return Block(SYS_sendfile, out_fd, in_fd, offset, size);
  return internal::SendFileToAny(out_fd, in_fd, offset, size, deadline);
}

int Accept(int fd, sockaddr* peer, socklen_t* peer_size, int flags, Deadline deadline) {
  if (peer != nullptr && peer_size != nullptr &&
      (IsShared(peer, *peer_size) || IsShared(peer_size, sizeof *peer_size))) {
    return static_cast<int>(WithCopies([&](PrivateCopies& own) {
      return Accept(fd, own.Of(peer, *peer_size), own.Of(peer_size, sizeof *peer_size), flags,
                    deadline);
    }));
  }
  return SimplyBlocks(fd, deadline)
             ? Block<int>(SYS_accept4, fd, peer, peer_size, flags)
             : ToPosix<int>(internal::AcceptOn({fd}, peer, peer_size, flags, deadline));
}

int Connect(int fd, const sockaddr* peer, socklen_t peer_size, Deadline deadline) {
  if (IsShared(peer, peer_size)) {
    return static_cast<int>(WithCopies([&](PrivateCopies& own) {
      return Connect(fd, own.Of(peer, peer_size), peer_size, deadline);
    }));
  }
  return SimplyBlocks(fd, deadline)
             ? Block<int>(SYS_connect, fd, peer, peer_size)
             : ToPosix<int>(internal::ConnectTo({fd}, peer, peer_size, deadline));
}

int Open(const char* path, int flags, mode_t mode) { return OpenAt(AT_FDCWD, path, flags, mode); }

int OpenAt(int directory_fd, const char* path, int flags, mode_t mode) {
  if (IsShared(path, 1) && IsShared(path, std::strlen(path) + 1)) {
    return static_cast<int>(WithCopies([&](PrivateCopies& own) {
      return OpenAt(directory_fd, own.Of(path, std::strlen(path) + 1), flags, mode);
    }));
  }
  return internal::MayBlockInKernel() ? Block<int>(SYS_openat, directory_fd, path, flags, mode)
                                      : internal::OpenFile(directory_fd, path, flags, mode);
}

ssize_t Pread(int fd, void* buffer, std::size_t size, off_t offset) {
  if (size == 0)
    return Block(SYS_pread64, fd, buffer, size, offset);  // Unlike preadv, it can fail.
  const iovec piece{buffer, size};
  return Preadv(fd, &piece, 1, offset);
}

ssize_t Pwrite(int fd, const void* data, std::size_t size, off_t offset) {
  if (size == 0) return Block(SYS_pwrite64, fd, data, size, offset);
  const iovec piece = Piece(data, size);
  return Pwritev(fd, &piece, 1, offset);
}

ssize_t Preadv(int fd, const iovec* pieces, int count, off_t offset) {
  if (AreShared(pieces, count)) {
    return WithCopies([&](PrivateCopies& own) {
      return Preadv(fd, own.ToFill(SpanOf(pieces, count)), count, offset);
    });
  }
  if (SimplyBlocks(fd, {}) || IsBad(pieces, count) || offset < 0) {
    return Block(SYS_preadv, fd, pieces, count, offset, 0);
  }
  const Call call({fd}, internal::kRead, {});
  if (call.error() != 0) return ToPosix(call.error());
  return internal::ReadFile(fd, SpanOf(pieces, count), offset);
}

ssize_t Pwritev(int fd, const iovec* pieces, int count, off_t offset) {
  if (AreShared(pieces, count)) {
    return WithCopies([&](PrivateCopies& own) {
      return Pwritev(fd, own.ToSend(SpanOf(pieces, count)), count, offset);
    });
  }
  if (SimplyBlocks(fd, {}) || IsBad(pieces, count) || offset < 0) {
    return Block(SYS_pwritev, fd, pieces, count, offset, 0);
  }
  const Call call({fd}, internal::kWrite, {});
  if (call.error() != 0) return ToPosix(call.error());
  return internal::WriteFile(fd, SpanOf(pieces, count), offset);
}

int Fsync(int fd) { return Sync(fd, /*data_only=*/false); }

int Fdatasync(int fd) { return Sync(fd, /*data_only=*/true); }

int Close(int fd) { return internal::CloseFd({fd}); }

}  // namespace uk
