#include "uk/syscalls/testing/differential/invocation.h"

#include <fcntl.h>
#include <sys/sendfile.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <climits>
#include <cstdint>
#include <cstring>
#include <functional>

#include "absl/strings/str_cat.h"
#include "uk/arch/internal/interface.h"
#include "uk/syscalls/io.h"
#include "uk/syscalls/testing/stuck_calls.h"

namespace uk::test::differential {
namespace {

using internal::Sys;

constexpr int kNotOpen = 900;
constexpr std::uintptr_t kNotMapped = 4096;

// What SendFile reads.
int SourceFile() {
  static const Ends* const file = new Ends(FileEnds(Pattern(kHuge + 5000)));
  return file->near;
}

// The second of them is empty, and the others grow.
std::vector<iovec> Split(char* buffer, std::size_t size, int count) {
  std::vector<iovec> pieces;
  for (std::size_t at = 0; std::ssize(pieces) < count; at += pieces.back().iov_len) {
    const std::size_t left = count - pieces.size();
    const bool is_empty = pieces.size() == 1 && left > 1;
    pieces.push_back({buffer + at, is_empty ? 0 : (size - at) / (2 * left - 1)});
  }
  return pieces;
}

std::string TakeDescriptor(int fd) {
  if (fd < 0) return "";
  const Ends owner(fd, -1);
  return absl::StrCat(" descriptor=", fcntl(fd, F_GETFL), ",", fcntl(fd, F_GETFD));
}

int PollFor(pollfd* items, nfds_t count, int milliseconds) {
  if (milliseconds == 0) return Poll(items, count, Deadline::Past());
  return Poll(items, count, milliseconds < 0 ? Deadline() : absl::Milliseconds(milliseconds));
}

}  // namespace

std::string Digest(std::string_view bytes) {
  return absl::StrCat(bytes.size(), "#", absl::Hex(std::hash<std::string_view>()(bytes) >> 32));
}

Invocation::Invocation(const Action& call, const Channel& channel)
    : call_(call),
      fd_(call.flaw == Flaw::kDescriptor ? kNotOpen : channel.near()),
      source_(call.flaw == Flaw::kSource ? (call.size % 2 == 0 ? kNotOpen : channel.bell())
                                         : SourceFile()),
      offset_(call.offset),
      bytes_(Sends(call.verb) ? Pattern(call.size, call.size + call.flags)
                              : std::string(call.size, '?')),
      buffer_(call.flaw == Flaw::kBuffer ? reinterpret_cast<char*>(kNotMapped) : bytes_.data()),
      pieces_(
          Split(buffer_, call.size, call.flaw == Flaw::kTooManyPieces ? IOV_MAX + 1 : call.pieces)),
      items_{{fd_, static_cast<short>(call.flags)}, {-1, POLLIN}, {channel.bell(), POLLIN}} {
  message_.msg_iov = pieces_.data();
  message_.msg_iovlen = pieces_.size();
  const bool gives = Sends(call.verb) || call.verb == Verb::kConnect;
  const Address& to = channel.destination();
  if (gives && (call.addressed || call.verb == Verb::kConnect) && to.size() != 0) {
    message_.msg_name = std::memcpy(addresses_, to.data(), to.size());
    message_.msg_namelen = call.flaw == Flaw::kLongAddress ? sizeof addresses_ : to.size();
  } else if (!gives && call.addressed) {
    message_.msg_name = addresses_;
    message_.msg_namelen = sizeof addresses_[0];
  }
  if (call.flaw == Flaw::kEmptyAddress) message_.msg_namelen = 0;
  if (call.with_descriptor)
    gives ? parcel_.Send(channel.bell(), message_) : parcel_.Receive(message_);
  if (call.verb == Verb::kSendFile) {
    start_ = offset_ == -1 ? 7 : offset_;
    Sys(SYS_lseek, SourceFile(), 7, SEEK_SET);
  }
}

void Invocation::Run(Api api) { result_ = Call(api); }

// The system call `number`, libc's function `libc`, or the runtime's function `ours`.
#define UK_CALL(number, libc, ours, ...)                \
  (api == Api::kKernel ? Sys(SYS_##number, __VA_ARGS__) \
                       : OrError(api == Api::kLibc ? ::libc(__VA_ARGS__) : ours(__VA_ARGS__)))

long Invocation::Call(Api api) {
  const std::size_t size = call_.size;
  const int flags = call_.flags;
  const int count = static_cast<int>(pieces_.size());
  socklen_t* const address_size = call_.addressed ? &message_.msg_namelen : nullptr;
  switch (call_.verb) {
    case Verb::kRead:
      return UK_CALL(read, read, Read, fd_, buffer_, size);
    case Verb::kReadv:
      return UK_CALL(readv, readv, Readv, fd_, pieces_.data(), count);
    case Verb::kPread:
      return UK_CALL(pread64, pread, Pread, fd_, buffer_, size, offset_);
    case Verb::kPreadv:
      return UK_CALL(preadv, preadv, Preadv, fd_, pieces_.data(), count, offset_);
    case Verb::kRecv:
      return UK_CALL(recvfrom, recv, Recv, fd_, buffer_, size, flags);
    case Verb::kRecvFrom:
      return UK_CALL(recvfrom, recvfrom, RecvFrom, fd_, buffer_, size, flags, address(),
                     address_size);
    case Verb::kRecvMsg:
      return UK_CALL(recvmsg, recvmsg, RecvMsg, fd_, &message_, flags);
    case Verb::kWrite:
      return UK_CALL(write, write, Write, fd_, buffer_, size);
    case Verb::kWritev:
      return UK_CALL(writev, writev, Writev, fd_, pieces_.data(), count);
    case Verb::kPwrite:
      return UK_CALL(pwrite64, pwrite, Pwrite, fd_, buffer_, size, offset_);
    case Verb::kPwritev:
      return UK_CALL(pwritev, pwritev, Pwritev, fd_, pieces_.data(), count, offset_);
    case Verb::kSend:
      return UK_CALL(sendto, send, Send, fd_, buffer_, size, flags);
    case Verb::kSendTo:
      return UK_CALL(sendto, sendto, SendTo, fd_, buffer_, size, flags, address(),
                     message_.msg_namelen);
    case Verb::kSendMsg:
      return UK_CALL(sendmsg, sendmsg, SendMsg, fd_, &message_, flags);
    case Verb::kSendFile:
      return UK_CALL(sendfile, sendfile, SendFile, fd_, source_, offset_ == -1 ? nullptr : &offset_,
                     size);
    case Verb::kFsync:
      return UK_CALL(fsync, fsync, Fsync, fd_);
    case Verb::kPoll:
      return UK_CALL(poll, poll, PollFor, items_, std::size(items_), static_cast<int>(offset_));
    case Verb::kAccept:
      return UK_CALL(accept4, accept4, Accept, fd_, address(), address_size, flags);
    default:
      return UK_CALL(connect, connect, Connect, fd_, address(), message_.msg_namelen);
  }
}

std::string Invocation::Sent() const {
  const std::size_t size = std::max(result_, 0L);
  return call_.verb == Verb::kSendFile ? Pattern(size, start_) : bytes_.substr(0, size);
}

std::string Invocation::TakeEffects() {
  std::string text;
  if (call_.verb == Verb::kSendFile) {
    const off_t end = call_.offset == -1 ? Sys(SYS_lseek, SourceFile(), 0, SEEK_CUR) : offset_;
    absl::StrAppend(&text, " skipped=", end - start_ - std::max(result_, 0L));
  }
  if (result_ < 0) return text;
  if (call_.verb == Verb::kPoll) {
    for (const pollfd& item : items_) absl::StrAppend(&text, " 0x", absl::Hex(item.revents));
    std::uint64_t rings = 0;
    Sys(SYS_read, items_[2].fd, &rings, sizeof rings);
  }
  if (Receives(call_.verb)) absl::StrAppend(&text, " buffer=", Digest(bytes_));
  if (call_.addressed && !Sends(call_.verb)) {
    absl::StrAppend(&text, " address=", message_.msg_namelen, ",", addresses_[0].ss_family);
  }
  if (call_.verb == Verb::kRecvMsg) {
    absl::StrAppend(&text, " flags=0x", absl::Hex(message_.msg_flags),
                    " control=", message_.msg_controllen, TakeDescriptor(Parcel::Passed(message_)));
  }
  if (call_.verb == Verb::kAccept)
    text += TakeDescriptor(static_cast<int>(std::exchange(result_, 0)));
  return text;
}

}  // namespace uk::test::differential
