#include "uk/syscalls/io.h"

#include <fcntl.h>
#include <netinet/in.h>
#include <sys/stat.h>
#include <unistd.h>

#include <string_view>

#include "check.h"

// Makes each call with the given deadline, or with none.
template <typename... Deadline>
static void CheckTransfers(Deadline... deadline) {
  int ends[2];
  CHECK(socketpair(AF_UNIX, SOCK_STREAM, 0, ends) == 0);
  char out[] = "abcde", in[6] = {};
  iovec to[] = {{out + 1, 1}, {out + 4, 1}}, from[] = {{in + 1, 1}, {in + 4, 1}};
  const msghdr sent = {.msg_iov = to + 1, .msg_iovlen = 1};
  msghdr received = {.msg_iov = from + 1, .msg_iovlen = 1};

  CHECK(uk::Write(ends[0], out, 1, deadline...) == 1);
  CHECK(uk::Writev(ends[0], to, 1, deadline...) == 1);
  CHECK(uk::Send(ends[0], out + 2, 1, 0, deadline...) == 1);
  CHECK(uk::SendTo(ends[0], out + 3, 1, 0, nullptr, 0, deadline...) == 1);
  CHECK(uk::SendMsg(ends[0], &sent, 0, deadline...) == 1);

  pollfd readable = {.fd = ends[1], .events = POLLIN};
  CHECK(uk::Poll(&readable, 1, deadline...) == 1 && readable.revents == POLLIN);
  CHECK(uk::Read(ends[1], in, 1, deadline...) == 1);
  CHECK(uk::Readv(ends[1], from, 1, deadline...) == 1);
  CHECK(uk::Recv(ends[1], in + 2, 1, 0, deadline...) == 1);
  CHECK(uk::RecvFrom(ends[1], in + 3, 1, 0, nullptr, nullptr, deadline...) == 1);
  CHECK(uk::RecvMsg(ends[1], &received, 0, deadline...) == 1);
  CHECK(std::string_view(in) == out);

  const int file = uk::Open("/proc/self/exe", O_RDONLY);
  off_t offset = 1;
  CHECK(uk::SendFile(ends[0], file, &offset, 3, deadline...) == 3 && offset == 4);
  CHECK(uk::Read(ends[1], in, 3) == 3 && std::string_view(in, 3) == "ELF");

  CHECK(uk::Read(ends[1], in, 1, uk::Deadline::Past()) == -1 && errno == ETIMEDOUT);
  CHECK(uk::Poll(&readable, 1, uk::Deadline::Past()) == 0);
  for (const int fd : {ends[0], ends[1], file}) CHECK(uk::Close(fd) == 0);
}

USER_THREAD_TEST(Transfers) {
  CheckTransfers();
  CheckTransfers(absl::Hours(1));
}

USER_THREAD_TEST(Connections) {
  sockaddr_in local = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
  sockaddr* const address = reinterpret_cast<sockaddr*>(&local);
  socklen_t size = sizeof local;
  const int listener = socket(AF_INET, SOCK_STREAM, 0);
  CHECK(bind(listener, address, size) == 0 && listen(listener, 8) == 0);
  CHECK(getsockname(listener, address, &size) == 0);
  CHECK(uk::Accept(listener, nullptr, nullptr, 0, uk::Deadline::Past()) == -1 &&
        errno == ETIMEDOUT);

  const int first = socket(AF_INET, SOCK_STREAM, 0), second = socket(AF_INET, SOCK_STREAM, 0);
  CHECK(uk::Connect(first, address, size) == 0);
  CHECK(uk::Connect(second, address, size, absl::Hours(1)) == 0);
  const int plain = uk::Accept(listener, address, &size);
  const int flagged = uk::Accept(listener, nullptr, nullptr, SOCK_CLOEXEC);
  CHECK(fcntl(plain, F_GETFD) == 0 && fcntl(flagged, F_GETFD) == FD_CLOEXEC);
  for (const int fd : {listener, first, second, plain, flagged}) CHECK(uk::Close(fd) == 0);
}

USER_THREAD_TEST(Files) {
  const int writer = uk::Open("first", O_WRONLY | O_CREAT | O_EXCL, 0600);
  const int reader = uk::OpenAt(AT_FDCWD, "first", O_RDONLY);
  const int other = uk::OpenAt(AT_FDCWD, "second", O_WRONLY | O_CREAT | O_EXCL, 0400);
  struct stat status;
  CHECK(fstat(writer, &status) == 0 && (status.st_mode & 0777) == 0600);
  CHECK(fstat(other, &status) == 0 && (status.st_mode & 0777) == 0400);

  char out[] = "ab", in[3] = {};
  const iovec to = {out + 1, 1}, from = {in + 1, 1};
  CHECK(uk::Pwrite(writer, out, 1, 5) == 1 && uk::Pwritev(writer, &to, 1, 9) == 1);
  CHECK(uk::Fsync(writer) == 0 && uk::Fdatasync(writer) == 0);
  CHECK(uk::Pread(reader, in, 1, 5) == 1 && uk::Preadv(reader, &from, 1, 9) == 1);
  CHECK(std::string_view(in) == out && unlink("first") == 0 && unlink("second") == 0);
  for (const int fd : {writer, reader, other}) CHECK(uk::Close(fd) == 0);
}
