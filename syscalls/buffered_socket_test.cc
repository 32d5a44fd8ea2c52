#include "uk/syscalls/buffered_socket.h"

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <new>
#include <optional>
#include <string>
#include <vector>

#include "uk/reactor/testing/runtime_fixture.h"
#include "uk/reactor/testing/syscall_hook.h"
#include "uk/reactor/testing/user_threads.h"
#include "uk/sync/cancel_scope.h"
#include "uk/syscalls/io.h"
#include "uk/syscalls/testing/interrupter.h"
#include "uk/syscalls/testing/shorthand.h"
#include "uk/syscalls/testing/stuck_calls.h"

namespace {
bool refuses_arrays = false;
std::atomic<int> live_arrays{0};
}  // namespace

// operator new[] and operator delete[].
extern "C" void* __real__Znam(std::size_t size);
extern "C" void* __wrap__Znam(std::size_t size) {
  if (refuses_arrays) throw std::bad_alloc();
  ++live_arrays;
  return __real__Znam(size);
}
extern "C" void __real__ZdaPv(void* array);
extern "C" void __wrap__ZdaPv(void* array) {
  --live_arrays;
  __real__ZdaPv(array);
}

namespace uk::test {
namespace {

// A BufferedSocket, and a plain descriptor for its peer.
struct Link {
  explicit Link(std::span<char> storage = {}, CoarseTimeout send_timeout = CoarseTimeout())
      : wire(Socket::Adopt(std::exchange(ends.near, -1)).value(), storage, send_timeout) {}

  void Put(std::string_view text) const {
    EXPECT_EQ(write(ends.far, text.data(), text.size()), std::ssize(text));
  }

  // Adds `text` to what is unread.
  void Deliver(std::string_view text) {
    Put(text);
    const std::size_t total = wire.unread().size() + text.size();
    while (wire.unread().size() < total) ASSERT_GT(wire.Fill(kPatience), 0);
  }

  int heap_buffers() const { return live_arrays - arrays_before; }

  Ends ends = UnixEnds();
  BufferedSocket wire;
  const int arrays_before = live_arrays;
};

TEST(BufferedInputTest, StaysInTheStorageWhileItFits) {
  char storage[8];
  Link link(storage);
  link.Deliver("abcdefgh");
  link.wire.Consume(6);
  link.Deliver("ijklmn");
  EXPECT_EQ(link.wire.unread(), "ghijklmn");
  link.wire.mutable_unread()[1] = 'H';
  link.wire.Consume(1);
  EXPECT_EQ(link.wire.unread(), "Hijklmn");
  EXPECT_EQ(link.wire.mutable_unread().data(), storage + 1);
  EXPECT_EQ(link.wire.mutable_unread().size(), 7U);
  EXPECT_EQ(link.heap_buffers(), 0);
}

TEST(BufferedInputTest, OverflowsToTheHeapUntilARecycleWithNothingUnread) {
  char storage[8];
  Link link(storage);
  const std::string text = Pattern(50'000);
  link.Deliver(text);
  link.wire.Consume(49'999);
  link.wire.Recycle();
  EXPECT_EQ(link.wire.unread(), text.substr(49'999));
  EXPECT_EQ(link.heap_buffers(), 1);
  link.wire.Consume(1);
  link.wire.Recycle();
  EXPECT_EQ(link.heap_buffers(), 0);
  link.Deliver("a");
  EXPECT_EQ(link.wire.unread().data(), storage);
}

TEST(BufferedInputTest, AFillHasTheRoomThatItAsksFor) {
  char storage[8];
  Link link(storage);
  link.Deliver("abcde");
  link.wire.Consume(4);
  link.Put(Pattern(20'007));
  EXPECT_EQ(link.wire.Fill({}, 7), 7);
  EXPECT_EQ(link.heap_buffers(), 0);
  EXPECT_GT(link.wire.Fill({}, 0), 0);  // Zero would look like the end of the stream.
  link.Put(Pattern(10'000, 20'007));
  EXPECT_GT(link.wire.Fill({}, 30'000), 0);
  EXPECT_TRUE(link.wire.unread() == "e" + Pattern(30'007));
}

TEST(BufferedInputTest, ATimeoutAnErrorOrTheEndLeavesWhatIsUnread) {
  Link link;
  link.Deliver("abc");
  EXPECT_EQ(ErrorOf(link.wire.Fill(kBrief)), ETIMEDOUT);
  shutdown(link.ends.far, SHUT_WR);
  EXPECT_EQ(link.wire.Fill(), 0);
  link.wire.socket().Close();
  EXPECT_EQ(ErrorOf(link.wire.Fill()), EBADF);
  EXPECT_EQ(link.wire.unread(), "abc");
}

TEST(BufferedInputTest, AKeptHeadOutlastsABodyOfAnySize) {
  char storage[8];
  for (const std::span<char> lent : {std::span<char>(storage), std::span<char>()}) {
    Link link(lent);
    link.Deliver("head");
    const std::string_view head = link.wire.unread();
    link.wire.Consume(4);
    link.wire.KeepConsumed();
    for (int i = 0; i < 50; ++i) {
      link.Deliver(Pattern(1000));
      link.wire.Consume(1000);
    }
    ASSERT_EQ(link.heap_buffers(), lent.empty() ? 2 : 1);
    EXPECT_EQ(head, "head");
    link.wire.Recycle();
    EXPECT_EQ(link.heap_buffers(), 0);
  }
}

TEST(BufferedInputTest, RecycleGivesUpWhatWasKept) {
  char storage[4];
  Link link(storage);
  link.Deliver("head");
  link.wire.Consume(4);
  link.wire.KeepConsumed();
  link.wire.Recycle();
  link.Deliver("next");
  EXPECT_EQ(link.wire.unread().data(), storage);
}

TEST(BufferedInputTest, WithoutMemoryItFailsAndLosesNothing) {
  char storage[4];
  Link link(storage);
  link.Deliver("abcd");
  link.Put("e");
  EXPECT_EQ(ErrorOf(link.wire.Fill({}, SIZE_MAX)), ENOMEM);
  refuses_arrays = true;
  const int fill_error = ErrorOf(link.wire.Fill());
  errno = 0;
  const int storage_error = link.wire.SetStorage({}) ? 0 : errno;
  refuses_arrays = false;
  EXPECT_EQ(fill_error, ENOMEM);
  EXPECT_EQ(storage_error, ENOMEM);
  EXPECT_EQ(link.wire.Fill(), 1);
  EXPECT_EQ(link.wire.unread(), "abcde");
  link.wire.Consume(5);
  link.wire.Recycle();
  link.Deliver("f");
  EXPECT_EQ(link.wire.unread().data(), storage);
}

TEST(BufferedInputTest, NoSequenceOfCallsDisturbsAnUnreadOrKeptByte) {
  for (int seed = 0; seed < 40; ++seed) {
    SCOPED_TRACE(seed);
    Random random(seed);
    Link link;
    std::optional<BufferedSocket> wire(std::move(link.wire));
    std::vector<char> storage;
    std::size_t sent = 0, received = 0, consumed = 0;
    // Consumed bytes, each with its place in the stream. The first `kept` must outlast a Fill.
    std::vector<std::pair<std::string_view, std::size_t>> views;
    std::size_t kept = 0;
    for (int step = 0; step < 300; ++step) {
      const int size = random.Below(random.OneIn(8) ? 6000 : 40);
      const int action = random.Below(12);
      if (action < 4) {
        if (sent == received) link.Put(Pattern(size + 1, std::exchange(sent, sent + size + 1)));
        const std::size_t room = random.Below(50);
        const ssize_t got = wire->Fill(kPatience, room);
        ASSERT_GE(got, std::clamp<ssize_t>(room, 1, sent - received));
        received += got;
        views.resize(kept);
      } else if (action < 8) {
        const std::string_view part = wire->unread().substr(0, action == 4 ? SIZE_MAX : size);
        wire->Consume(part.size());
        views.emplace_back(part, std::exchange(consumed, consumed + part.size()));
      } else if (action == 8) {
        wire->KeepConsumed();
        kept = views.size();
      } else if (action == 9) {
        wire->Recycle();
        views.resize(kept = 0);
      } else if (action == 10) {
        std::vector<char> other(size);
        ASSERT_TRUE(wire->SetStorage(other));
        std::ranges::fill(storage, '#');
        storage = std::move(other);
        views.resize(kept = 0);
      } else {
        BufferedSocket moved(std::move(*wire));
        wire.emplace(std::move(moved));
      }
      ASSERT_TRUE(wire->unread() == Pattern(received - consumed, consumed)) << step;
      for (const auto& [view, at] : views) ASSERT_TRUE(view == Pattern(view.size(), at)) << step;
    }
  }
}

TEST(BufferedInputDeathTest, ConsumingMoreThanIsUnreadEndsTheProcess) {
  Link link;
  link.Deliver("abc");
  link.wire.Consume(1);
  EXPECT_DEATH(link.wire.Consume(3), "Consume of 3 bytes, with 2 unread");
}

// Each way to send `text`, which is also the content of `file` from its second byte on.
std::vector<std::function<bool()>> Sends(BufferedSocket& wire, std::string_view text, int file) {
  const std::size_t third = text.size() / 3;
  const std::string_view a = text.substr(0, third), b = text.substr(third, third),
                         c = text.substr(2 * third);
  return {[=, &wire] { return wire.Send(text); }, [=, &wire] { return wire.Send(a, b, c); },
          [=, &wire] { return wire.SendHeld(a, b, c); },
          [=, &wire] { return wire.SendFile(file, 1, text.size()); }};
}

TEST(BufferedOutputTest, ASlowPeerGetsEveryByteOnceThoughItTakesSeveralTimeouts) {
  // A CoarseTimeout lasts up to 100 ms longer than it is asked to.
  constexpr absl::Duration kTimeout = absl::Milliseconds(100);
  const std::string text = Pattern(21);
  const Ends file = FileEnds("-" + text);
  Link link({}, CoarseTimeout(kTimeout));
  // The kernel takes three bytes, and then none for as long as the timeout is sure to allow.
  Deadline has_room = Deadline::Past();
  const SyscallHook hook([&](SystemCall call) -> long {
    if (call.number != SYS_sendto && call.number != SYS_sendmsg && call.number != SYS_sendfile) {
      return call.Run();
    }
    if (!has_room.HasPassed()) return -EAGAIN;
    has_room = kTimeout;
    if (call.number == SYS_sendmsg) {
      const iovec& first = reinterpret_cast<const msghdr*>(call.arguments[1])->msg_iov[0];
      return write(link.wire.socket().fd(), first.iov_base, std::min(first.iov_len, 3UL));
    }
    long& size = call.arguments[call.number == SYS_sendto ? 2 : 3];
    size = std::min(size, 3L);
    return call.Run();
  });
  for (const auto& send : Sends(link.wire, text, file.near)) {
    EXPECT_TRUE(send()) << errno;
    EXPECT_EQ(Drain(link.ends.far), text);
  }
}

TEST(BufferedOutputTest, APeerThatStopsReadingIsGivenUpOn) {
  const std::string text = Pattern(1'000'000);
  const Ends file = FileEnds("-" + text);
  Link link({}, CoarseTimeout(kBrief));
  for (const auto& send : Sends(link.wire, text, file.near)) {
    EXPECT_EQ(send() ? 0 : errno, ETIMEDOUT);
    EXPECT_TRUE(Drain(link.ends.far) == text.substr(0, text.size() - link.wire.unsent()));
  }
}

TEST(BufferedOutputTest, NothingToSendIsASuccess) {
  const Ends file = FileEnds("-");
  Link link;
  for (const auto& send : Sends(link.wire, "", file.near)) EXPECT_TRUE(send());
  EXPECT_TRUE(link.wire.Send("", "a"));
  EXPECT_EQ(Drain(link.ends.far), "a");
}

TEST(BufferedOutputTest, AClosedPeerIsAnErrorAndNoSignal) {
  const Ends file = FileEnds("-abc");
  Link link;
  close(std::exchange(link.ends.far, -1));
  for (const auto& send : Sends(link.wire, "abc", file.near)) {
    EXPECT_EQ(send() ? 0 : errno, EPIPE);
    EXPECT_EQ(link.wire.unsent(), 3U);
  }
}

TEST(BufferedOutputTest, AFileThatEndsEarlyFailsWithoutAnError) {
  const Ends file = FileEnds("abcde");
  Link link;
  for (const int offset : {2, 5}) {
    errno = ETIMEDOUT;
    EXPECT_EQ(link.wire.SendFile(file.near, offset, 10) ? -1 : errno, 0);
    EXPECT_EQ(link.wire.unsent(), 5U + offset);
  }
  EXPECT_EQ(Drain(link.ends.far), "cde");
}

TEST(BufferedOutputTest, OnlySendHeldLetsTheKernelHoldBack) {
  Link link;
  std::vector<bool> held;
  const SyscallHook hook([&](const SystemCall& call) {
    if (call.number == SYS_sendto) held.push_back((call.arguments[3] & MSG_MORE) != 0);
    if (call.number == SYS_sendmsg) held.push_back((call.arguments[2] & MSG_MORE) != 0);
    return call.Run();
  });
  EXPECT_TRUE(link.wire.SendHeld("a") && link.wire.SendHeld("b", "c"));
  EXPECT_TRUE(link.wire.Send("d") && link.wire.Send("e", "f"));
  EXPECT_EQ(held, (std::vector<bool>{true, true, false, false}));
}

TEST(BufferedOutputTest, NoSendReachesTheNextSocketWithItsNumber) {
  const Ends file = FileEnds("-abc");
  const Ends next = UnixEnds();
  Link link;
  // As if another thread closed it just after a send had read the number.
  const int number = link.wire.socket().fd();
  ASSERT_EQ(Close(number), 0);
  const Ends reused(dup2(next.near, number), -1);
  for (const auto& send : Sends(link.wire, "abc", file.near)) EXPECT_EQ(send() ? 0 : errno, EBADF);
  EXPECT_EQ(Drain(next.far), "");
}

using BufferedSocketTest = RuntimeTest;
UK_ON_EVERY_RUNTIME(BufferedSocketTest);

TEST_P(BufferedSocketTest, OneThreadReceivesWhileAnotherSends) {
  Run([] {
    const std::string text = Pattern(400'000);
    const Ends file = FileEnds("-" + text);
    char storage[1000];
    Link link(storage);
    Threads threads;
    threads.Add({}, [&] {
      char buffer[30'000];
      for (ssize_t size = 0; (size = Read(link.ends.far, buffer, sizeof buffer)) > 0;) {
        EXPECT_EQ(Write(link.ends.far, buffer, size), size);
      }
      shutdown(link.ends.far, SHUT_WR);
    });
    threads.Add({.cpu_vp = LastCpuVp()}, [&] {
      for (const auto& send : Sends(link.wire, text, file.near)) EXPECT_TRUE(send());
      link.wire.socket().Shutdown(SHUT_WR);
    });
    while (link.wire.Fill() > 0) {
    }
    EXPECT_TRUE(link.wire.unread() == text + text + text + text);
  });
}

TEST_P(BufferedSocketTest, AScopeOrASignalEndsASendMidway) {
  Run([] {
    const std::string text = Pattern(500'000);
    const Ends file = FileEnds("-" + text);
    Link link;
    for (const auto& send : Sends(link.wire, text, file.near)) {
      const auto expect_ended_by = [&](int error) {
        EXPECT_EQ(send() ? 0 : errno, error);
        EXPECT_TRUE(Drain(link.ends.far) == text.substr(0, text.size() - link.wire.unsent()));
      };
      const auto signaller = Soon([self = CurrentThread()] { self.Signal(1).IgnoreError(); });
      expect_ended_by(EINTR);
      const CancelScope scope(kBrief);
      expect_ended_by(ETIMEDOUT);
    }
  });
}

}  // namespace
}  // namespace uk::test
