// Wherever a call waits for a peer, that peer first sleeps. On one cpu_vp, a call that blocked in
// the kernel would thus never be released.

#include "uk/syscalls/testing/scenarios.h"

#include <arpa/inet.h>
#include <fcntl.h>
#include <netdb.h>
#include <poll.h>
#include <sys/epoll.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstdio>
#include <cstring>
#include <ctime>
#include <string>

namespace {

const uk::test::Host* host = nullptr;
int (*mock_resolver)(const char* host) = nullptr;

constexpr int kUntouched = EDOM;

#define UK_CHECK(call, result, error)                    \
  do {                                                   \
    errno = kUntouched;                                  \
    const long actual = (call);                          \
    host->check(__LINE__, actual, errno, result, error); \
  } while (false)
#define GIVES(call, result) UK_CHECK(call, result, kUntouched)
#define FAILS(call, error) UK_CHECK(call, -1, error)

// The compiler can then check a size or flags only at run time, by a _chk or _2 form. For
// that it must also see the buffer, which a lambda's capture hides.
template <typename T>
T Opaque(T value) {
  const volatile T copy = value;
  return copy;
}

void WithLatePeer(const std::function<void()>& first, const std::function<void()>& peer) {
  host->together(first, [&] {
    GIVES(usleep(300), 0);
    peer();
  });
}

struct Pair {
  Pair() { GIVES(socketpair(AF_UNIX, SOCK_STREAM, 0, fds), 0); }
  ~Pair() {
    for (const int fd : fds) {
      if (fd >= 0) GIVES(close(fd), 0);
    }
  }

  // `wait` must take the one byte that the far end sends.
  void Feed(const std::function<void()>& wait) const {
    WithLatePeer(wait, [&] { GIVES(write(far, "x", 1), 1); });
  }
  void Take() const {
    char byte = 0;
    GIVES(read(near, &byte, Opaque(1UL)), 1);
  }
  // Lets the runtime learn that the near end is a plain blocking socket.
  void Warm() const {
    Feed([&] { Take(); });
  }

  int fds[2] = {-1, -1};
  int& near = fds[0];
  int& far = fds[1];
};

struct Port {
  Port() {
    GIVES(bind(fd, address(), size), 0);
    GIVES(getsockname(fd, address(), &size), 0);
  }
  ~Port() { GIVES(close(fd), 0); }
  sockaddr* address() { return reinterpret_cast<sockaddr*>(&loopback); }

  const int fd = socket(AF_INET, SOCK_STREAM, 0);
  sockaddr_in loopback{.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
  socklen_t size = sizeof loopback;
};

std::string Scratch(const char* name) { return std::string(host->scratch_folder) + "/" + name; }

void Connections() {
  Port port;
  const int refused = socket(AF_INET, SOCK_STREAM, 0);
  FAILS(connect(refused, port.address(), port.size), ECONNREFUSED);
  GIVES(fcntl(refused, F_GETFL) & O_NONBLOCK, 0);
  GIVES(close(refused), 0);
  FAILS(close(refused), EBADF);
  FAILS(accept(port.fd, nullptr, nullptr), EINVAL);

  GIVES(listen(port.fd, 4), 0);
  for (const int flags : {0, int{SOCK_NONBLOCK}}) {
    const int client = socket(AF_INET, SOCK_STREAM, 0);
    WithLatePeer(
        [&] {
          const int fd = flags == 0 ? accept(port.fd, nullptr, nullptr)
                                    : accept4(port.fd, nullptr, nullptr, flags);
          GIVES(fcntl(fd, F_GETFL) & O_NONBLOCK, flags);
          GIVES(close(fd), 0);
        },
        [&] { GIVES(connect(client, port.address(), port.size), 0); });
    FAILS(connect(client, port.address(), port.size), EISCONN);
    GIVES(close(client), 0);
  }
}

void EveryWayToReceive() {
  const Pair pair;
  char buffer[8];
  iovec piece{buffer, sizeof buffer};
  msghdr message{.msg_iov = &piece, .msg_iovlen = 1};
  pair.Feed([&] { GIVES(read(pair.near, Opaque(&buffer[0]), 8), 1); });
  pair.Feed([&] { GIVES(readv(pair.near, &piece, 1), 1); });
  pair.Feed([&] { GIVES(preadv2(pair.near, &piece, 1, -1, 0), 1); });
  pair.Feed([&] { GIVES(recv(pair.near, Opaque(&buffer[0]), 8, 0), 1); });
  pair.Feed([&] {
    char own[8];
    GIVES(recv(pair.near, own, Opaque(8UL), 0), 1);
  });
  pair.Feed([&] { GIVES(recvfrom(pair.near, Opaque(&buffer[0]), 8, 0, nullptr, nullptr), 1); });
  pair.Feed([&] {
    char own[8];
    GIVES(recvfrom(pair.near, own, Opaque(8UL), 0, nullptr, nullptr), 1);
  });
  pair.Feed([&] { GIVES(recvmsg(pair.near, &message, 0), 1); });
  FAILS(recv(pair.near, buffer, 8, MSG_DONTWAIT), EAGAIN);
  FAILS(pread(pair.near, buffer, 8, 0), ESPIPE);
  FAILS(read(-1, buffer, 8), EBADF);
  GIVES(read(pair.near, buffer, Opaque(0UL)), 0);
}

void LargeWritesAndWaitAll() {
  constexpr long kSize = 1 << 20;
  std::string data(kSize, '\0');
  for (long i = 0; i < kSize; ++i) data[i] = static_cast<char>(i % 251);
  iovec pieces[] = {{data.data(), 7}, {data.data() + 7, kSize - 7}};
  const msghdr message{.msg_iov = pieces, .msg_iovlen = 2};
  const int file = open(Scratch("large").c_str(), O_RDWR | O_CREAT | O_TRUNC, 0600);
  GIVES(write(file, data.data(), kSize), kSize);

  Pair pair;
  const auto drain = [&](const std::function<void()>& send) {
    WithLatePeer(send, [&] {
      std::string got(kSize, '\0');
      GIVES(recv(pair.far, got.data(), kSize, MSG_WAITALL), kSize);
      GIVES(got == data, true);
    });
  };
  off_t offset = 0;
  drain([&] { GIVES(write(pair.near, data.data(), kSize), kSize); });
  drain([&] { GIVES(writev(pair.near, pieces, 2), kSize); });
  drain([&] { GIVES(pwritev2(pair.near, pieces, 2, -1, 0), kSize); });
  drain([&] { GIVES(send(pair.near, data.data(), kSize, 0), kSize); });
  drain([&] { GIVES(sendto(pair.near, data.data(), kSize, 0, nullptr, 0), kSize); });
  drain([&] { GIVES(sendmsg(pair.near, &message, 0), kSize); });
  drain([&] { GIVES(sendfile(pair.near, file, &offset, 2 * kSize), kSize); });
  GIVES(offset, kSize);
  GIVES(close(file), 0);

  WithLatePeer([&] { GIVES(recv(pair.near, data.data(), 8, MSG_WAITALL), 3); },
               [&] {
                 GIVES(send(pair.far, "abc", 3, 0), 3);
                 GIVES(shutdown(pair.far, SHUT_RDWR), 0);
               });
  FAILS(send(pair.near, "x", 1, MSG_NOSIGNAL), EPIPE);
}

void SocketTimeouts() {
  const Pair pair;
  pair.Warm();
  const timeval timeout{.tv_usec = 2000};
  std::string data(1 << 20, 'x');
  GIVES(setsockopt(pair.near, SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof timeout), 0);
  FAILS(read(pair.near, data.data(), 1), EAGAIN);
  GIVES(write(pair.far, "ab", 2), 2);
  GIVES(recv(pair.near, data.data(), 8, MSG_WAITALL), 2);
  GIVES(setsockopt(pair.near, SOL_SOCKET, SO_SNDTIMEO, &timeout, sizeof timeout), 0);
  GIVES(write(pair.near, data.data(), data.size()) / (1 << 20), 0);
  FAILS(write(pair.near, data.data(), data.size()), EAGAIN);
}

void OwnNonBlocking() {
  const Pair pair;
  const int twin = dup(pair.near);
  char byte = 0;
  for (const int changed : {pair.near, twin}) {
    pair.Warm();
    GIVES(fcntl(changed, F_SETFL, O_NONBLOCK), 0);
    FAILS(read(pair.near, &byte, 1), EAGAIN);
    GIVES(fcntl(changed, F_SETFL, 0), 0);
    pair.Warm();
    for (int on : {1, 0}) {
      GIVES(ioctl(changed, FIONBIO, &on), 0);
      GIVES(fcntl(pair.near, F_GETFL) & O_NONBLOCK, on != 0 ? O_NONBLOCK : 0);
      if (on != 0) FAILS(recv(pair.near, &byte, 1, 0), EAGAIN);
    }
  }
  GIVES(close(twin), 0);
}

void ReplacedDescriptors() {
  Pair pair;
  pair.Warm();
  FAILS(dup2(-1, pair.near), EBADF);
  GIVES(dup2(pair.near, pair.near), pair.near);
  FAILS(dup3(pair.near, pair.near, 0), EINVAL);
  FAILS(dup3(pair.far, pair.near, O_APPEND), EINVAL);
  pair.Warm();

  int ends[2];
  GIVES(pipe(ends), 0);
  GIVES(dup2(ends[0], pair.near), pair.near);
  char byte = 0;
  GIVES(read(pair.far, &byte, 1), 0);
  GIVES(dup3(ends[1], pair.far, O_CLOEXEC), pair.far);
  GIVES(fcntl(pair.far, F_GETFD), FD_CLOEXEC);
  pair.Warm();
  for (const int end : ends) GIVES(close(end), 0);
}

// fclose closes the descriptor inside libc, unseen.
void ReuseAfterFclose() {
  Pair pair;
  pair.Warm();
  const int number = pair.near;
  GIVES(std::fclose(fdopen(number, "r")), 0);
  pair.near = -1;
  int ends[2];
  GIVES(pipe(ends), 0);
  GIVES(ends[0], number);
  char byte = 0;
  WithLatePeer([&] { GIVES(read(ends[0], &byte, 1), 1); },
               [&] { GIVES(write(ends[1], "x", 1), 1); });
  for (const int end : ends) GIVES(close(end), 0);
}

void Polling() {
  const Pair pair;
  const auto woken = [&](const std::function<void()>& wait) {
    pair.Feed(wait);
    pair.Take();
  };
  pollfd items[] = {{.fd = -1}, {.fd = pair.near, .events = POLLIN}};
  const timespec brief{.tv_nsec = 200'000};
  const timespec invalid{.tv_nsec = -1};
  GIVES(poll(items, 2, 0), 0);
  GIVES(poll(nullptr, 0, 1), 0);
  GIVES(ppoll(items, 2, &brief, nullptr), 0);
  FAILS(ppoll(items, 2, &invalid, nullptr), EINVAL);
  woken([&] { GIVES(poll(items, 2, -1), 1); });
  woken([&] {
    pollfd own = items[1];
    GIVES(poll(&own, Opaque(1UL), -1), 1);
  });
  woken([&] { GIVES(ppoll(items, 2, nullptr, nullptr), 1); });
  woken([&] {
    pollfd own = items[1];
    GIVES(ppoll(&own, Opaque(1UL), nullptr, nullptr), 1);
  });
  GIVES(items[1].revents, POLLIN);

  const int epoll = epoll_create1(0);
  epoll_event event{.events = EPOLLIN};
  GIVES(epoll_ctl(epoll, EPOLL_CTL_ADD, pair.near, &event), 0);
  GIVES(epoll_wait(epoll, &event, 1, 1), 0);
  FAILS(epoll_wait(pair.near, &event, 1, -1), EINVAL);
  woken([&] { GIVES(epoll_wait(epoll, &event, 1, -1), 1); });
  woken([&] { GIVES(epoll_pwait(epoll, &event, 1, -1, nullptr), 1); });
  GIVES(close(epoll), 0);
}

void Selecting() {
  Pair pair;
  const int count = pair.far + 1;
  fd_set read, write;
  const auto only = [](fd_set& set, int fd) {
    FD_ZERO(&set);
    FD_SET(fd, &set);
    return &set;
  };
  timeval timeout{.tv_usec = 200};
  GIVES(select(count, only(read, pair.near), nullptr, nullptr, &timeout), 0);
  GIVES(FD_ISSET(pair.near, &read) || timeout.tv_usec != 0, false);
  timeout = {.tv_sec = 100};
  pair.Feed([&] { GIVES(select(count, only(read, pair.near), nullptr, nullptr, &timeout), 1); });
  GIVES(timeout.tv_sec > 0 && timeout.tv_sec < 100, true);
  GIVES(select(count, only(read, pair.near), only(write, pair.near), nullptr, nullptr), 2);
  GIVES(select(1 << 20, only(read, pair.near), nullptr, nullptr, nullptr), 1);
  pair.Take();
  pair.Feed(
      [&] { GIVES(pselect(count, only(read, pair.near), nullptr, nullptr, nullptr, nullptr), 1); });
  FAILS(select(-1, nullptr, nullptr, nullptr, nullptr), EINVAL);

  const int closed = pair.far;
  pair.far = -1;
  GIVES(close(closed), 0);
  timeout = {.tv_usec = 1000};
  GIVES(select(count, nullptr, nullptr, only(read, pair.near), &timeout), 0);
  FAILS(select(count, only(read, closed), nullptr, nullptr, nullptr), EBADF);
}

void Files() {
  const std::string path = Scratch("file");
  FAILS(open(path.c_str(), Opaque(O_RDONLY)), ENOENT);
  GIVES(close(creat(path.c_str(), 0600)), 0);
  FAILS(open(path.c_str(), O_CREAT | O_EXCL, 0600), EEXIST);
  const int fd = openat(AT_FDCWD, path.c_str(), Opaque(O_RDWR));
  char buffer[8] = "abcdefg";
  const iovec piece{buffer, 4};
  GIVES(pwrite(fd, "0123", 4, 0), 4);
  GIVES(pwritev(fd, &piece, 1, 4), 4);
  GIVES(fsync(fd), 0);
  GIVES(fdatasync(fd), 0);
  GIVES(pread(fd, buffer, Opaque(8UL), 2), 6);
  GIVES(std::memcmp(buffer, "23abcd", 6), 0);
  GIVES(preadv(fd, &piece, 1, 6), 2);
  FAILS(pread(fd, buffer, 8, -1), EINVAL);
  GIVES(lseek(fd, 0, SEEK_CUR), 0);

  const int rival = open(path.c_str(), O_RDWR);
  GIVES(flock(rival, LOCK_EX), 0);
  FAILS(flock(fd, LOCK_EX | LOCK_NB), EWOULDBLOCK);
  WithLatePeer([&] { GIVES(flock(fd, LOCK_EX), 0); }, [&] { GIVES(flock(rival, LOCK_UN), 0); });
  const struct flock whole { .l_type = F_WRLCK };
  GIVES(fcntl(rival, F_OFD_SETLK, &whole), 0);
  WithLatePeer([&] { GIVES(fcntl(fd, F_SETLKW, &whole), 0); }, [&] { GIVES(close(rival), 0); });
  GIVES(close(fd), 0);
  GIVES(unlink(path.c_str()), 0);

  GIVES(mkfifo(path.c_str(), 0600), 0);
  int ends[2];
  WithLatePeer([&] { ends[0] = open(path.c_str(), O_RDONLY); },
               [&] { ends[1] = open(path.c_str(), O_WRONLY); });
  FAILS(fsync(ends[1]), EINVAL);
  for (const int end : ends) GIVES(close(end), 0);
  GIVES(unlink(path.c_str()), 0);
}

void Sleeps() {
  const timespec invalid{.tv_nsec = 1'000'000'000};
  FAILS(nanosleep(&invalid, nullptr), EINVAL);
  GIVES(clock_nanosleep(CLOCK_MONOTONIC, 0, &invalid, nullptr), EINVAL);
  GIVES(sleep(0), 0);
  for (const clockid_t clock : {CLOCK_MONOTONIC, CLOCK_REALTIME}) {
    timespec until{}, now{};
    clock_gettime(clock, &until);
    until.tv_nsec = std::min(until.tv_nsec + 500'000, 999'999'999L);
    GIVES(clock_nanosleep(clock, TIMER_ABSTIME, &until, nullptr), 0);
    clock_gettime(clock, &now);
    GIVES(now.tv_sec > until.tv_sec || now.tv_nsec >= until.tv_nsec, true);
  }
}

void Children() {
  const Pair pair;
  for (const bool named : {true, false}) {
    const pid_t child = fork();
    if (char byte = 0; child == 0) _exit(read(pair.near, &byte, 1) == 1 ? 7 : 1);
    int status = 0;
    GIVES(waitpid(child, &status, WNOHANG), 0);
    pair.Feed([&] { GIVES(named ? waitpid(child, &status, 0) : wait(&status), child); });
    GIVES(WEXITSTATUS(status), 7);
    FAILS(waitpid(child, &status, 0), ECHILD);
  }
}

const bool did_io = [] {
  int ends[2];
  char byte = 0;
  pollfd item{.fd = pipe(ends) == 0 ? ends[0] : -1, .events = POLLIN};
  return write(ends[1], "x", 1) == 1 && poll(&item, 1, -1) == 1 && read(ends[0], &byte, 1) == 1 &&
         usleep(1) == 0 && close(ends[0]) == 0 && close(ends[1]) == 0 && byte == 'x';
}();

}  // namespace

void RunScenarios(const uk::test::Host& given) {
  host = &given;
  for (const auto scenario :
       {Connections, EveryWayToReceive, LargeWritesAndWaitAll, SocketTimeouts, OwnNonBlocking,
        ReplacedDescriptors, ReuseAfterFclose, Polling, Selecting, Files, Sleeps, Children}) {
    scenario();
  }
}

bool DidIoBeforeMain() { return did_io; }

void SetResolver(int (*resolver)(const char* host)) { mock_resolver = resolver; }

int getaddrinfo(const char* name, const char* /*service*/, const addrinfo* /*hints*/,
                addrinfo** /*result*/) {
  return mock_resolver(name);
}
