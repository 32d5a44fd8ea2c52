// Each scenario runs on libc's calls and then on those of io.h, and must get the same results.

#include "uk/syscalls/io.h"

#include <fcntl.h>
#include <netinet/in.h>
#include <sys/eventfd.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <unistd.h>

#include <climits>
#include <csignal>
#include <cstring>
#include <thread>

#include "uk/reactor/testing/runtime_fixture.h"
#include "uk/syscalls/testing/ends.h"
#include "uk/syscalls/testing/same_as_libc.h"

namespace uk::test {
namespace {

int PollFor(pollfd* items, nfds_t count, int milliseconds) {
  return Poll(items, count, milliseconds < 0 ? Deadline() : absl::Milliseconds(milliseconds));
}

// Does `action` once the scenario's next call has most likely begun to wait.
std::jthread Later(std::function<void()> action) {
  return std::jthread([action = std::move(action)] {
    usleep(500);
    action();
  });
}

void Put(int fd, std::string_view text) {
  EXPECT_EQ(write(fd, text.data(), text.size()), static_cast<ssize_t>(text.size()));
}

std::string Take(int fd, std::size_t size) {
  std::string text(size, '\0');
  for (std::size_t at = 0; at < size;) {
    const ssize_t got = read(fd, &text[at], size - at);
    if (got <= 0) return text.substr(0, at);
    at += got;
  }
  return text;
}

void CloseFar(Ends& ends) { close(std::exchange(ends.far, -1)); }

void SetTimeout(int fd, int option) {
  const timeval timeout{.tv_usec = 1000};
  ASSERT_EQ(setsockopt(fd, SOL_SOCKET, option, &timeout, sizeof timeout), 0);
}

using CallTest = SameAsLibcTest;
UK_ON_EVERY_RUNTIME(CallTest);

char buffer[64];

TEST_P(CallTest, ReadsWaitForDataAndThenTheEnd) {
  ExpectSameAsLibc([] {
    for (const auto make : {TcpEnds, PipeEnds, FifoEnds}) {
      Ends ends = make();
      CALL(Read, read, ends.near, buffer, 0);
      auto peer = Later([&] { Put(ends.far, "abcdef"); });
      CALL(Read, read, ends.near, buffer, 2);
      const iovec pieces[] = {{buffer + 2, 1}, {nullptr, 0}, {buffer + 3, 20}};
      CALL(Readv, readv, ends.near, pieces, 3);
      EXPECT_EQ(std::string(buffer, 6), "abcdef");
      CALL(Readv, readv, ends.near, pieces + 1, 1);
      peer.join();
      peer = Later([&] { CloseFar(ends); });
      CALL(Read, read, ends.near, buffer, 2);
    }
  });
}

TEST_P(CallTest, LargeWritesGoOnUntilAllIsSent) {
  ExpectSameAsLibc([] {
    std::string text = Pattern(300'000);
    for (const Ends& ends : {UnixEnds(), Swapped(PipeEnds()), Swapped(FifoEnds())}) {
      const auto peer = Later([&] { EXPECT_TRUE(Take(ends.far, 600'000) == text + text); });
      CALL(Write, write, ends.near, text.data(), text.size());
      const iovec pieces[] = {{nullptr, 0}, {text.data(), 7}, {&text[7], text.size() - 7}};
      CALL(Writev, writev, ends.near, pieces, 3);
    }
  });
}

TEST_P(CallTest, BadDescriptorsAndArgumentsFail) {
  ExpectSameAsLibc([] {
    const Ends pipe = PipeEnds();
    const Ends folder(open(".", O_RDONLY), socket(AF_INET, SOCK_STREAM, 0));
    const Address nowhere;
    iovec piece{buffer, 1};
    msghdr message{.msg_iov = &piece, .msg_iovlen = 1};
    for (const int fd : {-1, 900, folder.near, folder.far}) {
      CALL(Read, read, fd, buffer, 1);
      CALL(Pread, pread, fd, buffer, 1, 0);
      CALL(Pwrite, pwrite, fd, buffer, 1, 0);
      CALL(Recv, recv, fd, buffer, 1, 0);
      CALL(RecvMsg, recvmsg, fd, &message, 0);
      CALL(Send, send, fd, buffer, 1, MSG_NOSIGNAL);
      CALL(SendMsg, sendmsg, fd, &message, MSG_NOSIGNAL);
      CALL(Accept, accept4, fd, nullptr, nullptr, 0);
      CALL(Connect, connect, fd, nowhere.data(), 1);
      CALL(Fsync, fsync, fd);
    }
    CALL(Close, close, 900);
    CALL(Read, read, pipe.far, buffer, 1);
    CALL(Write, write, pipe.near, buffer, 1);
    CALL(Pread, pread, pipe.near, buffer, 1, 0);
    CALL(Pwrite, pwrite, pipe.far, buffer, 1, 0);
    CALL(Fdatasync, fdatasync, pipe.far);
    const std::vector<iovec> too_many(IOV_MAX + 1, piece);
    CALL(Readv, readv, pipe.near, too_many.data(), IOV_MAX + 1);
    CALL(Accept, accept4, ListenerEnds(AF_INET).near, nullptr, nullptr, 1);
  });
}

TEST_P(CallTest, TheDescriptorsOwnNonBlockingModeCounts) {
  ExpectSameAsLibc([] {
    for (const Ends& ends : {UnixEnds(), PipeEnds(), FifoEnds(), TerminalEnds()}) {
      SetNonBlocking(ends.near, true);
      CALL(Read, read, ends.near, buffer, 1);
    }
    const Ends ends = UnixEnds();
    const std::string text = Pattern(1'000'000);
    CALL(Recv, recv, ends.near, buffer, 1, MSG_DONTWAIT);
    CALL(Send, send, ends.near, text.data(), text.size(), MSG_DONTWAIT);
    CALL(Send, send, ends.near, text.data(), text.size(), MSG_DONTWAIT);

    const Ends listening = ListenerEnds(AF_INET);
    SetNonBlocking(listening.near, true);
    SetNonBlocking(listening.far, true);
    CALL(Accept, accept4, listening.near, nullptr, nullptr, 0);
    const Address address = LocalAddress(listening.near);
    CALL(Connect, connect, listening.far, address.data(), address.size());
  });
}

TEST_P(CallTest, TheSocketsOwnTimeoutsCount) {
  ExpectSameAsLibc([] {
    const Ends ends = UnixEnds();
    SetTimeout(ends.near, SO_RCVTIMEO);
    SetTimeout(ends.near, SO_SNDTIMEO);
    CALL(Read, read, ends.near, buffer, 1);
    Put(ends.far, "ab");
    CALL(Recv, recv, ends.near, buffer, 9, MSG_WAITALL);
    Fill(ends.near);
    CALL(Send, send, ends.near, buffer, 1, 0);

    for (const int family : {AF_INET, AF_UNIX}) {
      const Ends listening = ListenerEnds(family, 0);
      SetTimeout(listening.near, SO_RCVTIMEO);
      CALL(Accept, accept4, listening.near, nullptr, nullptr, 0);
      ConnectTo(listening.far, listening.near);
      pollfd queued{.fd = listening.near, .events = POLLIN};
      poll(&queued, 1, -1);
      const Ends second(socket(family, SOCK_STREAM, 0), -1);
      const Address address = LocalAddress(listening.near);
      SetTimeout(second.near, SO_SNDTIMEO);
      CALL(Connect, connect, second.near, address.data(), address.size());
    }
  });
}

TEST_P(CallTest, WaitAllGathersPeeksAndLeavesAResetForTheNextCall) {
  ExpectSameAsLibc([] {
    Ends ends = TcpEnds();
    Put(ends.far, "ab");
    auto peer = Later([&] { Put(ends.far, "cd"); });
    CALL(Recv, recv, ends.near, buffer, 4, MSG_WAITALL | MSG_PEEK);
    peer.join();
    peer = Later([&] { Put(ends.far, "efg"); });
    CALL(Recv, recv, ends.near, buffer, 6, MSG_WAITALL);
    EXPECT_EQ(std::string(buffer, 6), "abcdef");
    peer.join();
    ResetOnClose(ends.far);
    peer = Later([&] { CloseFar(ends); });
    CALL(Recv, recv, ends.near, buffer, 6, MSG_WAITALL);
    CALL(Recv, recv, ends.near, buffer, 6, MSG_WAITALL);
    CALL(Recv, recv, ends.near, buffer, 6, MSG_WAITALL);
  });
}

struct Parcel {
  Parcel(char* data, std::size_t size) : piece{data, size} {}
  cmsghdr& header() { return *reinterpret_cast<cmsghdr*>(control); }

  iovec piece;
  alignas(cmsghdr) char control[CMSG_SPACE(sizeof(int))] = {};
  msghdr message{
      .msg_iov = &piece, .msg_iovlen = 1, .msg_control = control, .msg_controllen = sizeof control};
};

TEST_P(CallTest, WaitAllKeepsADescriptorThatComesMidway) {
  ExpectSameAsLibc([] {
    const Ends ends = UnixEnds();
    Put(ends.far, "ab");
    auto peer = Later([&] {
      char byte = 'c';
      Parcel out(&byte, 1);
      out.header() = {CMSG_LEN(sizeof(int)), SOL_SOCKET, SCM_RIGHTS};
      std::memcpy(CMSG_DATA(&out.header()), &ends.far, sizeof(int));
      EXPECT_EQ(SendMsg(ends.far, &out.message, 0, absl::Hours(1)), 1);
      Put(ends.far, "def");
    });
    Parcel in(buffer, 6);
    CALL(RecvMsg, recvmsg, ends.near, &in.message, MSG_WAITALL);
    NOTE(in.message.msg_flags);
    ASSERT_EQ(in.message.msg_controllen, sizeof in.control);
    int passed = -1;
    std::memcpy(&passed, CMSG_DATA(&in.header()), sizeof passed);
    EXPECT_EQ(close(passed), 0);
  });
}

TEST_P(CallTest, DatagramsKeepTheirBoundsAndSender) {
  ExpectSameAsLibc([] {
    const Ends ends = UdpEnds();
    const Address to = LocalAddress(ends.near);
    const iovec nothing{};
    CALL(Writev, writev, ends.far, &nothing, 1);
    CALL(Write, write, ends.far, buffer, 0);
    CALL(SendTo, sendto, ends.far, "abcdef", 6, 0, to.data(), to.size());
    CALL(Send, send, ends.far, "ghi", 3, 0);
    CALL(Recv, recv, ends.near, buffer, 9, 0);
    CALL(Recv, recv, ends.near, buffer, 2, MSG_PEEK | MSG_TRUNC);
    Parcel in(buffer, 2);
    CALL(RecvMsg, recvmsg, ends.near, &in.message, MSG_WAITALL);
    NOTE(in.message.msg_flags);
    sockaddr_storage storage{};
    auto* const from = reinterpret_cast<sockaddr*>(&storage);
    socklen_t size = sizeof storage;
    CALL(RecvFrom, recvfrom, ends.near, buffer, 9, MSG_WAITALL, from, &size);
    EXPECT_EQ(Address(from, size), LocalAddress(ends.far));
    CALL(Send, send, ends.far, Pattern(70'000).data(), 70'000, 0);
    CALL(Recv, recv, ends.near, buffer, 9, MSG_ERRQUEUE);
  });
}

TEST_P(CallTest, AShutdownEndsWaitsOnEveryKindOfSocket) {
  ExpectSameAsLibc([] {
    for (const bool owned : {false, true}) {
      const auto prepared = [&](Ends ends) {
        return owned && !on_libc ? Owned(std::move(ends)) : std::move(ends);
      };
      for (const Ends& ends :
           {prepared(TcpEnds()), prepared(UdpEnds()), prepared(UnixEnds(SOCK_DGRAM))}) {
        const auto peer = Later([&] { shutdown(ends.near, SHUT_RD); });
        CALL(Recv, recv, ends.near, buffer, 1, 0);
        Parcel in(buffer, 1);
        CALL(RecvMsg, recvmsg, ends.near, &in.message, 0);
        if (!on_libc) {
          EXPECT_EQ(in.message.msg_controllen, 0U);
        }
      }
      for (const int family : {AF_INET, AF_UNIX}) {
        const Ends ends = prepared(ListenerEnds(family));
        const auto peer = Later([&] { shutdown(ends.near, SHUT_RD); });
        CALL(Accept, accept4, ends.near, nullptr, nullptr, 0);
        CALL(Accept, accept4, ends.near, nullptr, nullptr, 0);
      }
    }
  });
}

TEST_P(CallTest, WritingToAClosedPeerRaisesSigpipe) {
  static std::atomic<int> raised;
  const sighandler_t earlier = std::signal(SIGPIPE, [](int) { ++raised; });
  ExpectSameAsLibc([] {
    raised = 0;
    Ends socket = UnixEnds();
    Ends pipe = Swapped(PipeEnds());
    CALL(Recv, recv, socket.near, buffer, 0, MSG_DONTWAIT);
    Fill(pipe.near);
    CloseFar(socket);
    const auto peer = Later([&] { CloseFar(pipe); });
    CALL(Write, write, pipe.near, "a", 1);
    CALL(Send, send, socket.near, "a", 1, MSG_NOSIGNAL);
    CALL(Send, send, socket.near, "a", 1, 0);
    CALL(Write, write, socket.near, "a", 1);

    // A send that has sent a part raises none.
    Ends midway = UnixEnds();
    const auto closer = Later([&] {
      Take(midway.far, 1);
      CloseFar(midway);
    });
    const std::string text = Pattern(1'000'000);
    const ssize_t sent = on_libc ? send(midway.near, text.data(), text.size(), 0)
                                 : Send(midway.near, text.data(), text.size(), 0);
    EXPECT_TRUE(sent > 0 && sent < std::ssize(text)) << sent;
    // ThreadSanitizer delivers signals when it chooses.
    if (!kSanitized) NOTE(raised);
  });
  std::signal(SIGPIPE, kSanitized ? SIG_IGN : earlier);
}

TEST_P(CallTest, AcceptAndConnectKeepFlagsAndAddresses) {
  ExpectSameAsLibc([] {
    const Ends ends = ListenerEnds(AF_INET);
    const Address address = LocalAddress(ends.near);
    auto peer = Later([&] { ConnectTo(ends.far, ends.near); });
    sockaddr_storage storage{};
    auto* const from = reinterpret_cast<sockaddr*>(&storage);
    socklen_t size = sizeof storage;
    OPEN(Accept, accept4, ends.near, from, &size, SOCK_NONBLOCK | SOCK_CLOEXEC);
    peer.join();
    EXPECT_EQ(Address(from, size), LocalAddress(ends.far));

    const Ends clients(socket(AF_INET, SOCK_STREAM, 0), socket(AF_INET, SOCK_STREAM, 0));
    CALL(Connect, connect, clients.near, address.data(), address.size());
    CALL(Connect, connect, clients.near, address.data(), address.size());
    NOTE(fcntl(clients.near, F_GETFL));
    const Ends accepted = OPEN(Accept, accept4, ends.near, nullptr, nullptr, 0);
    const Ends refusing = RefusingEnds();
    const Address closed = LocalAddress(refusing.near);
    CALL(Connect, connect, clients.far, closed.data(), closed.size());
  });
}

TEST_P(CallTest, PollReportsWhatIsAskedAndTheHangUp) {
  ExpectSameAsLibc([] {
    Ends socket = UnixEnds();
    Ends pipe = PipeEnds();
    const Ends file = FileEnds("a");
    pollfd items[] = {{socket.near, POLLIN}, {-1, POLLIN},   {socket.near, POLLPRI},
                      {pipe.near, 0},        {file.near, 0}, {900, POLLIN}};
    const auto poll_first = [&](nfds_t count, int milliseconds) {
      NOTE(on_libc ? poll(items, count, milliseconds) : PollFor(items, count, milliseconds));
      for (nfds_t i = 0; i < count; ++i) NOTE(items[i].revents);
    };
    poll_first(0, 1);
    poll_first(5, 1);
    poll_first(6, -1);
    auto peer = Later([&] { Put(socket.far, "a"); });
    poll_first(5, -1);
    peer.join();
    Fill(socket.near);
    shutdown(socket.far, SHUT_WR);
    items[0].events = POLLOUT;
    peer = Later([&] { CloseFar(pipe); });
    poll_first(5, -1);
  });
}

TEST_P(CallTest, FilesKeepTheirBytesAndPosition) {
  ExpectSameAsLibc([] {
    const std::string path = NewPath();
    OPEN(Open, open, path.c_str(), O_RDONLY);
    const Ends file = OPEN(Open, open, path.c_str(), O_RDWR | O_CREAT | O_EXCL, 0600);
    OPEN(Open, open, path.c_str(), O_RDWR | O_CREAT | O_EXCL, 0600);
    OPEN(Open, open, path.c_str(), O_RDONLY | O_DIRECTORY);
    OPEN(Open, open, path.c_str(), O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    OPEN(Open, open, ".", O_WRONLY);
    OPEN(OpenAt, openat, 900, "a", O_RDONLY);
    const Ends appending = OPEN(OpenAt, openat, AT_FDCWD, path.c_str(), O_WRONLY | O_APPEND);
    unlink(path.c_str());

    CALL(Write, write, file.near, "abc", 3);
    CALL(Pwrite, pwrite, file.near, "XY", 2, 5);
    CALL(Write, write, appending.near, "z", 1);
    CALL(Read, read, appending.near, buffer, 1);
    const iovec pieces[] = {{buffer, 2}, {buffer + 2, 30}};
    CALL(Preadv, preadv, file.near, pieces, 2, 0);
    EXPECT_EQ(std::string(buffer, 8), std::string("abc\0\0XYz", 8));
    CALL(Pwritev, pwritev, file.near, pieces, 1, 8);
    CALL(Pread, pread, file.near, buffer, 4, 100);
    CALL(Pread, pread, file.near, buffer, 4, -1);
    CALL(Readv, readv, file.near, pieces, 2);
    CALL(Read, read, file.near, buffer, 4);
    NOTE(lseek(file.near, 0, SEEK_CUR));
    CALL(Fdatasync, fdatasync, appending.near);
  });
}

TEST_P(CallTest, DevicesAndKernelFilesWork) {
  ExpectSameAsLibc([] {
    for (const char* path : {"/dev/null", "/dev/zero", "/dev/full", "/proc/sys/kernel/ostype"}) {
      const Ends device = OPEN(Open, open, path, path[1] == 'd' ? O_RDWR : O_RDONLY);
      CALL(Read, read, device.near, buffer, sizeof buffer);
      CALL(Pread, pread, device.near, buffer, sizeof buffer, 0);
      CALL(Write, write, device.near, buffer, 3);
    }
    const Ends counter(eventfd(0, 0), -1);
    const auto peer = Later([&] { eventfd_write(counter.near, 1); });
    CALL(Read, read, counter.near, buffer, 8);
    CALL(Read, read, counter.near, buffer, 4);
    CALL(Write, write, counter.near, buffer, 8);
  });
}

TEST_P(CallTest, SendFileMovesTheOffsetOrElseThePosition) {
  ExpectSameAsLibc([] {
    const std::string text = Pattern(400'000);
    const Ends file = FileEnds(text);
    const Ends ends = UnixEnds();
    const auto peer = Later([&] { EXPECT_TRUE(Take(ends.far, text.size()) == text); });
    CALL(SendFile, sendfile, ends.near, file.near, nullptr, 100);
    off_t offset = 100;
    CALL(SendFile, sendfile, ends.near, file.near, &offset, text.size());
    CALL(SendFile, sendfile, ends.near, file.near, &offset, 1);
    NOTE(offset);
    NOTE(lseek(file.near, 0, SEEK_CUR));
    CALL(SendFile, sendfile, FileEnds("").near, file.near, nullptr, 5);
    CALL(SendFile, sendfile, ends.near, 900, nullptr, 1);
    CALL(SendFile, sendfile, 900, file.near, nullptr, 1);
    offset = -1;
    CALL(SendFile, sendfile, ends.near, file.near, &offset, 1);
  });
}

}  // namespace
}  // namespace uk::test
