// A call's thread-local arguments are its own, whatever a neighbour does while it is suspended.

#include "uk/syscalls/internal/private_copies.h"

#include <dlfcn.h>
#include <fcntl.h>
#include <netinet/in.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <algorithm>
#include <cstring>
#include <functional>
#include <string>

#include "absl/container/inlined_vector.h"
#include "uk/reactor/testing/runtime_fixture.h"
#include "uk/reactor/testing/user_threads.h"
#include "uk/sched/offload.h"
#include "uk/syscalls/buffered_socket.h"
#include "uk/syscalls/io.h"
#include "uk/syscalls/stdio_stream.h"
#include "uk/syscalls/testing/ends.h"
#include "uk/syscalls/testing/scratch.h"

namespace uk::test {
namespace {

using Buffer = std::span<char>;
using Transfer = std::function<ssize_t(Ends&, Buffer)>;

// Far more than a socket holds.
constexpr std::size_t kLarge = 1 << 20;

Buffer OfLibrary(decltype(&Scratch) function) {
  std::size_t size = 0;
  char* const data = function(&size);
  return {data, size};
}

Buffer OfLoaded(const char* path) {
  void* const library = dlopen(path, RTLD_NOW);
  EXPECT_NE(library, nullptr) << dlerror();
  return OfLibrary(reinterpret_cast<decltype(&Scratch)>(dlsym(library, "Scratch")));
}

Buffer OfProgram() {
  alignas(std::max_align_t) static thread_local char scratch[kLarge];
  return scratch;
}

std::string_view View(Buffer buffer) { return {buffer.data(), buffer.size()}; }

// A thread that overwrites `buffer` whenever the caller is suspended, as another request would.
class Neighbour {
 public:
  explicit Neighbour(Buffer buffer)
      : thread_(Spawn({.cpu_vp = CurrentCpuVp()}, [this, buffer] {
                  for (; !done_; Sleep(absl::Microseconds(20))) {
                    std::memset(buffer.data(), '#', buffer.size());
                    ++turns_;
                  }
                }).value()) {}
  ~Neighbour() { done_ = true; }

  // Calls `action` on a new thread once the caller has been suspended, and overwritten.
  JoinHandle<> Later(std::function<void()> action) {
    return Spawn({.cpu_vp = CurrentCpuVp()},
                 [this, before = turns_, action = std::move(action)] {
                   while (turns_ == before) Yield();
                   action();
                 })
        .value();
  }

 private:
  bool done_ = false;
  int turns_ = 0;
  JoinHandle<> thread_;
};

class PrivateCopiesTest : public RuntimeTest {
 protected:
  // The libraries are loaded after the cpu_vp has started, and has made a call.
  void ForEachBuffer(const std::function<void(Buffer, Neighbour&)>& test) {
    Run([&] {
      const auto in = [&](const char* where, Buffer buffer) {
        SCOPED_TRACE(where);
        Neighbour neighbour(buffer);
        test(buffer, neighbour);
      };
      in("the program", OfProgram());
      in("a linked library", OfLibrary(Scratch));
      in("a loaded library", OfLoaded("syscalls/testing/libscratch_dynamic.so"));
      in("a loaded library with static storage", OfLoaded("syscalls/testing/libscratch_static.so"));
    });
  }
};
INSTANTIATE_TEST_SUITE_P(Runtimes, PrivateCopiesTest, testing::ValuesIn([] {
                           std::vector<RuntimeShape> shapes = EveryRuntimeShape();
                           std::erase_if(shapes, [](auto shape) { return shape.cpu_vps != 2; });
                           return shapes;
                         }()),
                         testing::PrintToStringParamName());

// In the two lists below, so many come first.
constexpr int kThroughLibc = 4;

// Calls `call` with the two halves of `buffer`.
template <typename Call>
Transfer InHalves(Call call) {
  return [call](Ends& ends, Buffer buffer) {
    const std::size_t half = buffer.size() / 2;
    iovec pieces[] = {{buffer.data(), half}, {buffer.data() + half, buffer.size() - half}};
    msghdr message{.msg_iov = pieces, .msg_iovlen = 2};
    return call(ends, message);
  };
}

TEST_P(PrivateCopiesTest, ASendSendsWhatTheBufferHeldAndOneOfLibcsLeavesItThere) {
  const Transfer sends[] = {
      [](Ends& e, Buffer b) { return write(e.near, b.data(), b.size()); },
      [](Ends& e, Buffer b) { return send(e.near, b.data(), b.size(), 0); },
      InHalves([](Ends& e, msghdr& m) { return writev(e.near, m.msg_iov, 2); }),
      InHalves([](Ends& e, msghdr& m) { return sendmsg(e.near, &m, 0); }),
      [](Ends& e, Buffer b) { return e.socket.Send(View(b)); },
      [](Ends& e, Buffer b) {
        BufferedSocket socket(std::move(e.socket));
        const bool sent = socket.Send({View(b), ""}).ok();
        e.socket = std::move(socket.socket());
        return sent ? std::ssize(b) : -1;
      },
  };
  ForEachBuffer([&](Buffer buffer, Neighbour& neighbour) {
    const std::string sent = Pattern(buffer.size());
    for (const Transfer& transfer : sends) {
      SCOPED_TRACE(&transfer - sends);
      Ends ends = UnixEnds();
      Fill(ends.near);
      int queued = 0;
      ASSERT_EQ(ioctl(ends.far, FIONREAD, &queued), 0);
      ends.socket = Socket::Adopt(ends.near).value();
      std::string got(queued + sent.size(), '?');
      auto peer = neighbour.Later([&] { recv(ends.far, got.data(), got.size(), MSG_WAITALL); });
      std::ranges::copy(sent, buffer.begin());
      EXPECT_EQ(transfer(ends, buffer), std::ssize(sent));
      EXPECT_EQ(View(buffer) == sent, &transfer - sends < kThroughLibc);
      peer.Join();
      EXPECT_TRUE(got.ends_with(sent));
    }
  });
}

TEST_P(PrivateCopiesTest, AReceiveLeavesItsBytesAndOneOfLibcsTheRestAsItWas) {
  const Transfer receives[] = {
      [](Ends& e, Buffer b) { return read(e.near, b.data(), b.size()); },
      [](Ends& e, Buffer b) { return recv(e.near, b.data(), b.size(), 0); },
      InHalves([](Ends& e, msghdr& m) { return readv(e.near, m.msg_iov, 2); }),
      InHalves([](Ends& e, msghdr& m) { return recvmsg(e.near, &m, 0); }),
      [](Ends& e, Buffer b) { return e.socket.Recv(b); },
      [](Ends& e, Buffer b) {
        Address from;
        return e.socket.RecvFrom(b, from);
      },
  };
  ForEachBuffer([&](Buffer buffer, Neighbour& neighbour) {
    for (const Transfer& transfer : receives) {
      SCOPED_TRACE(&transfer - receives);
      Ends ends = Owned(UnixEnds());
      const auto peer = neighbour.Later([&] { send(ends.far, "hello", 5, 0); });
      std::memset(buffer.data(), '.', buffer.size());
      EXPECT_EQ(transfer(ends, buffer), 5);
      const char rest = &transfer - receives < kThroughLibc ? '.' : '#';
      EXPECT_TRUE(View(buffer) == "hello" + std::string(buffer.size() - 5, rest));
    }
  });
}

TEST_P(PrivateCopiesTest, ALoopOfReadsGathersAWholeMessage) {
  ForEachBuffer([](Buffer buffer, Neighbour& neighbour) {
    for (const int way : {0, 1, 2}) {
      const Ends ends = UnixEnds();
      for (int got = 0; got < 6; got += 2) {
        const auto peer = neighbour.Later([&] { send(ends.far, &"abcdef"[got], 2, MSG_MORE); });
        char* const rest = &buffer[got];
        EXPECT_EQ(way == 0   ? read(ends.near, rest, 6 - got)
                  : way == 1 ? recv(ends.near, rest, 2, 0)
                             : recvfrom(ends.near, rest, 2, 0, nullptr, nullptr),
                  2);
        // The join below is a wait of another kind, which the test must bridge by itself.
        const std::string so_far(View(buffer.first(got + 2)));
        peer.Wait();
        std::ranges::copy(so_far, buffer.begin());
      }
      EXPECT_EQ(View(buffer.first(6)), "abcdef");
    }
  });
}

TEST_P(PrivateCopiesTest, AStreamIsAsSafeAsTheCallsUnderIt) {
  ForEachBuffer([](Buffer buffer, Neighbour& neighbour) {
    const std::string text = Pattern(buffer.size());
    auto [near, far] = Socket::Pair().value();
    StdioStream stream(std::move(near)), peer(std::move(far));
    std::string got(text.size(), '?');
    auto echo = neighbour.Later([&] {
      EXPECT_EQ(peer.Read(got), std::ssize(got));
      for (const std::string_view half : {View(got).substr(0, 10), View(got).substr(10)}) {
        neighbour.Later([] {}).Join();
        EXPECT_EQ(peer.Write(half), std::ssize(half));
        EXPECT_EQ(peer.Flush(), 0);
      }
    });
    std::ranges::copy(text, buffer.begin());
    EXPECT_EQ(stream.Write(View(buffer)), std::ssize(buffer));
    EXPECT_EQ(stream.Flush(), 0);
    EXPECT_EQ(stream.Read(buffer), std::ssize(buffer));
    EXPECT_TRUE(View(buffer) == text);
  });
}

TEST_P(PrivateCopiesTest, FilesAreNamedWrittenAndReadThroughTheBuffer) {
  ForEachBuffer([](Buffer buffer, Neighbour& /*neighbour*/) {
    const std::string path = NewPath(), text = Pattern(buffer.size());
    buffer[path.copy(buffer.data(), buffer.size() - 1)] = '\0';
    const int fd = open(buffer.data(), O_CREAT | O_RDWR, 0600);
    EXPECT_EQ(buffer.data(), path);
    EXPECT_EQ(unlink(path.c_str()), 0);
    std::ranges::copy(text, buffer.begin());
    EXPECT_EQ(write(fd, buffer.data(), buffer.size()), std::ssize(text));
    EXPECT_EQ(pwrite(fd, buffer.data(), buffer.size(), std::ssize(text)), std::ssize(text));
    EXPECT_EQ(fsync(fd), 0);
    posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
    for (const off_t offset : {off_t{0}, std::ssize(text)}) {
      EXPECT_EQ(pread(fd, buffer.data(), buffer.size(), offset), std::ssize(text));
      EXPECT_TRUE(View(buffer) == text);
    }
    close(fd);
  });
}

// Arguments other than bytes, all in one buffer.
struct Arguments {
  msghdr message;
  iovec piece;
  sockaddr_storage address;
  socklen_t address_size;
  pollfd item;
  alignas(cmsghdr) char control[CMSG_SPACE(sizeof(int))];
};

Arguments& ArgumentsIn(Buffer buffer) { return *new (buffer.data()) Arguments{}; }

TEST_P(PrivateCopiesTest, AMessageHasItsOwnVectorAddressAndControlData) {
  ForEachBuffer([](Buffer buffer, Neighbour& neighbour) {
    const Ends ends = UdpEnds();
    const int on = 1;
    ASSERT_EQ(setsockopt(ends.near, IPPROTO_IP, IP_RECVTTL, &on, sizeof on), 0);
    const Address far = LocalAddress(ends.far);
    char text[8] = {};
    auto peer = neighbour.Later([&] { send(ends.far, "hello", 5, 0); });
    Arguments& in = ArgumentsIn(buffer);
    in.piece = {text, 4};
    in.message = {&in.address, sizeof in.address, &in.piece, 1, in.control, sizeof in.control};
    ASSERT_EQ(recvmsg(ends.near, &in.message, 0), 4);
    ASSERT_EQ(in.message.msg_iov, &in.piece);
    EXPECT_EQ(in.piece.iov_base, text);
    EXPECT_EQ(in.message.msg_flags, MSG_TRUNC);
    EXPECT_EQ(Address(reinterpret_cast<sockaddr*>(&in.address), in.message.msg_namelen), far);
    EXPECT_EQ(CMSG_FIRSTHDR(&in.message)->cmsg_type, IP_TTL);

    in.message.msg_controllen = 0;
    for (int i = 0; i <= internal::kBudget; ++i) {  // One of them gives way.
      ASSERT_EQ(sendmsg(ends.near, &in.message, 0), 4);
    }
    for (int i = 0; i <= internal::kBudget; ++i) {
      ASSERT_EQ(sendto(ends.near, text, 4, 0, reinterpret_cast<sockaddr*>(&in.address), far.size()),
                4);
    }
    EXPECT_EQ(Drain(ends.far).size(), 8 * (internal::kBudget + 1));
  });
}

TEST_P(PrivateCopiesTest, AcceptConnectAndPollHaveTheirOwnArguments) {
  ForEachBuffer([](Buffer buffer, Neighbour& neighbour) {
    const Ends ends = ListenerEnds(AF_INET);
    auto peer = neighbour.Later([&] { ConnectTo(ends.far, ends.near); });
    Arguments& in = ArgumentsIn(buffer);
    auto* const address = reinterpret_cast<sockaddr*>(&in.address);
    in.address_size = sizeof in.address;
    const int accepted = accept(ends.near, address, &in.address_size);
    EXPECT_EQ(Address(address, in.address_size), LocalAddress(ends.far));

    peer = neighbour.Later([&] { send(ends.far, "x", 1, 0); });
    in.item = {.fd = accepted, .events = POLLIN};
    EXPECT_EQ(poll(&in.item, 1, -1), 1);
    EXPECT_EQ(in.item.fd, accepted);
    EXPECT_EQ(in.item.revents, POLLIN);
    close(accepted);

    // The backlog is full, so that connect must ask again and again.
    const Ends full = ListenerEnds(AF_UNIX, /*backlog=*/0), other = ListenerEnds(AF_UNIX);
    ASSERT_EQ(ConnectTo(full.far, full.near), 0);
    const Address listening = LocalAddress(full.near);
    peer = neighbour.Later([&] { close(accept(full.near, nullptr, nullptr)); });
    std::memcpy(address, listening.data(), listening.size());
    EXPECT_EQ(connect(other.far, address, listening.size()), 0);
    peer.Join();
  });
}

template <typename Container>
void ExpectSoundAfterANeighbourHasLengthenedIt() {
  static thread_local Container line;
  line.assign(15, 'a');
  const Ends ends = UnixEnds();
  Fill(ends.near);
  std::size_t capacity = 0;
  const auto neighbour = Spawn({.cpu_vp = CurrentCpuVp()}, [&] {
    line.assign(100, '#');
    capacity = line.capacity();
    Drain(ends.far);
  });
  EXPECT_EQ(write(ends.near, line.data(), line.size()), 15);
  EXPECT_EQ(line.capacity(), capacity);
  EXPECT_EQ(View(line), std::string(100, '#'));
}

TEST_P(PrivateCopiesTest, ASmallContainerThatANeighbourLengthensStaysSound) {
  Run([] {
    ExpectSoundAfterANeighbourHasLengthenedIt<std::string>();
    ExpectSoundAfterANeighbourHasLengthenedIt<absl::InlinedVector<char, 32>>();
  });
}

TEST_P(PrivateCopiesTest, PointersThatANeighbourChangesKeepNothingFromGoingBack) {
  Run([] {
    static thread_local struct {
      const void* connection;
      char text[8];
      iovec piece;
    } scratch;
    const Ends ends = UnixEnds();
    Fill(ends.near);
    const auto other = std::make_unique<long>();
    const auto neighbour = Spawn({.cpu_vp = CurrentCpuVp()}, [&] {
      scratch = {other.get(), "theirs", {other.get(), 1}};
      Drain(ends.far);
    });
    scratch = {&ends, "mine", {scratch.text, 4}};
    EXPECT_EQ(writev(ends.near, &scratch.piece, 1), 4);
    EXPECT_EQ(scratch.connection, other.get());
    EXPECT_EQ(std::string_view(scratch.text, 4), "mine");
    EXPECT_EQ(scratch.piece.iov_base, scratch.text);
  });
}

TEST_P(PrivateCopiesTest, AReceiveThatDiscardsLeavesTheBufferAsItWas) {
  Run([] {
    const Ends ends = TcpEnds();
    const Buffer buffer = OfProgram().first(5);
    std::ranges::fill(buffer, '.');
    ASSERT_EQ(send(ends.far, "hello", 5, 0), 5);
    EXPECT_EQ(Recv(ends.near, buffer.data(), buffer.size(), MSG_TRUNC), 5);
    EXPECT_EQ(View(buffer), ".....");
  });
}

TEST_P(PrivateCopiesTest, ASendThatIsCutShortLeavesTheRestForTheNext) {
  ForEachBuffer([](Buffer buffer, Neighbour& neighbour) {
    Ends ends = UnixEnds();
    if (buffer.size() < kLarge) Fill(ends.near);
    const std::string text = Pattern(buffer.size());
    const auto interrupter =
        neighbour.Later([self = CurrentThread()] { self.Signal(1).IgnoreError(); });
    std::ranges::copy(text, buffer.begin());
    const ssize_t sent = std::max<ssize_t>(0, Write(ends.near, buffer.data(), buffer.size()));
    EXPECT_EQ(TakeSignal(), 1);
    EXPECT_LT(sent, std::ssize(buffer));
    EXPECT_TRUE(View(buffer).substr(sent) == text.substr(sent));
  });
}

TEST_P(PrivateCopiesTest, ThreadsMayShareOutAThreadLocalArray) {
  Run([] {
    const Buffer slots = OfProgram().first(3);
    const Ends ends = UnixEnds(), other = UnixEnds();
    ASSERT_EQ(send(ends.far, "a", 1, 0) + send(other.far, "b", 1, 0), 2);
    EXPECT_EQ(read(ends.near, &slots[0], 1) + read(other.near, &slots[1], 1), 2);
    auto reader = Begin([&] { return Read(ends.near, &slots[2], 1); });
    slots[0] = 'A';
    slots[1] = 'B';
    ASSERT_EQ(send(ends.far, "c", 1, 0), 1);
    EXPECT_EQ(reader.Join(), 1);
    EXPECT_EQ(View(slots), "ABc");
  });
}

TEST_P(PrivateCopiesTest, OtherMemoryIsNotCopied) {
  ForEachBuffer([](Buffer buffer, Neighbour& /*neighbour*/) {
    static char global[16];
    char local[16] = {};
    const std::string heap(kLarge, ' ');
    EXPECT_TRUE(internal::IsShared(&buffer.back(), 1));
    EXPECT_FALSE(internal::IsShared(global, 1) || internal::IsShared(local, 1) ||
                 internal::IsShared(heap.data(), 1) || internal::IsShared(nullptr, 0));
    EXPECT_FALSE(Offload([] { return internal::IsShared(OfProgram().data(), 1); }));
  });
}

}  // namespace
}  // namespace uk::test
