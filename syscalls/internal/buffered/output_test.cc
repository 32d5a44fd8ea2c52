// Sending on a BufferedSocket: order, limits, and what becomes of a failure.

#include <gmock/gmock.h>
#include <poll.h>

#include <algorithm>
#include <atomic>
#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "uk/reactor/testing/runtime_fixture.h"
#include "uk/reactor/testing/syscall_hook.h"
#include "uk/sched/offload.h"
#include "uk/sync/cancel_scope.h"
#include "uk/syscalls/testing/arrays.h"
#include "uk/syscalls/testing/interrupter.h"
#include "uk/syscalls/testing/link.h"
#include "uk/syscalls/testing/shorthand.h"

namespace uk::test {
namespace {

using ::testing::HasSubstr;

// Each way to send `text`, which is also the content of `file` from its second byte on.
using Way = std::function<absl::Status(BufferedSocket&)>;
std::vector<Way> Ways(std::string_view text, int file) {
  const std::size_t third = text.size() / 3;
  const std::string_view a = text.substr(0, third), b = text.substr(third, third),
                         c = text.substr(2 * third);
  return {[=](BufferedSocket& wire) { return wire.Send(text); },
          [=](BufferedSocket& wire) {
            return wire.Send({a, b, c});
          },
          [=](BufferedSocket& wire) {
            return wire.SendSoon({a, "", b, c});
          },
          [=](BufferedSocket& wire) { return wire.SendFile(file, 1, text.size()); }};
}

TEST(BufferedOutputTest, ASlowPeerGetsEveryByteOnceThoughItTakesSeveralTimeouts) {
  // A timeout lasts up to 100 ms longer than it is asked to.
  constexpr absl::Duration kTimeout = absl::Milliseconds(100);
  const std::string text = Pattern(21);
  const Ends file = FileEnds("-" + text);
  Link link({.send_timeout = kTimeout});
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
  for (const Way& send : Ways(text, file.near)) {
    EXPECT_EQ(send(link.wire), absl::OkStatus());
    EXPECT_EQ(Drain(link.ends.far), text);
  }
}

TEST(BufferedOutputTest, APeerThatStopsReadingIsGivenUpOnForGood) {
  const std::string text = Pattern(1'000'000);
  const Ends file = FileEnds("-" + text);
  for (const Way& send : Ways(text, file.near)) {
    Link link({.send_timeout = kBrief});
    EXPECT_TRUE(absl::IsDeadlineExceeded(send(link.wire)));
    EXPECT_TRUE(Drain(link.ends.far) == text.substr(0, text.size() - link.wire.unsent()));
    EXPECT_EQ(link.wire.Write("more"),
              absl::UnavailableError("an earlier send has failed: Connection timed out"));
    EXPECT_EQ(link.wire.Close(),
              absl::UnavailableError("an earlier send has failed: Connection timed out"));
    EXPECT_EQ(errno, ECONNABORTED);
    EXPECT_EQ(link.Get(1), "");
  }
}

TEST(BufferedOutputTest, NothingToSendIsASuccess) {
  const Ends file = FileEnds("-");
  Link link;
  for (const Way& send : Ways("", file.near)) EXPECT_TRUE(send(link.wire).ok());
  EXPECT_TRUE(link.wire.Write("").ok());
  EXPECT_TRUE(link.wire.Send({"", "a"}).ok());
  EXPECT_EQ(Drain(link.ends.far), "a");
}

TEST(BufferedOutputTest, ASendTakesAnyNumberOfPieces) {
  Link link;
  EXPECT_TRUE(link.wire.Write("0").ok());
  EXPECT_TRUE(link.wire.Send({"1", "2", "3", "4", "5", "6", "7", "8", "9", "a", ""}).ok());
  const std::vector<std::string_view> pieces = {"b", "c"};
  EXPECT_TRUE(link.wire.Write(pieces).ok() && link.wire.Send(pieces).ok());
  EXPECT_TRUE(link.wire.SendLast("d").ok());
  EXPECT_EQ(link.Get(100), "0123456789abcbcd");
}

TEST(BufferedOutputTest, AClosedPeerIsAnErrorAndNoSignal) {
  const Ends file = FileEnds("-abc");
  for (const Way& send : Ways("abc", file.near)) {
    Link link;
    link.CloseFar();
    EXPECT_THAT(std::string(send(link.wire).message()), HasSubstr("cannot send: Broken pipe"));
    EXPECT_EQ(link.wire.unsent(), 3U);
  }
}

TEST(BufferedOutputTest, AFileThatEndsEarlyIsNoFinalFailure) {
  const Ends file = FileEnds("abcde");
  Link link;
  for (const int offset : {2, 5}) {
    errno = ETIMEDOUT;
    EXPECT_TRUE(absl::IsDataLoss(link.wire.SendFile(file.near, offset, 10)));
    EXPECT_EQ(errno, 0);
    EXPECT_EQ(link.wire.unsent(), 5U + offset);
  }
  EXPECT_TRUE(link.wire.Send("f").ok());
  EXPECT_EQ(Drain(link.ends.far), "cdef");
}

TEST(BufferedOutputTest, NoSendReachesTheNextSocketWithItsNumber) {
  const Ends file = FileEnds("-abc");
  const Ends next = UnixEnds();
  std::vector<Way> ways = Ways("abc", file.near);
  ways.emplace_back([](BufferedSocket& wire) {
    EXPECT_TRUE(wire.Write("abc").ok());
    return wire.Peek().status();
  });
  for (const Way& send : ways) {
    Link link;
    // As if another thread closed it just after a send had read the number.
    const int number = link.wire.socket().fd();
    ASSERT_EQ(Close(number), 0);
    const Ends reused(dup2(next.near, number), -1);
    EXPECT_EQ(ErrnoOf(send(link.wire)), EBADF);
  }
  EXPECT_EQ(Drain(next.far), "");
}

TEST(BufferedOutputTest, WithoutMemoryAWriteSends) {
  Link link;
  refuses_arrays = true;
  const absl::Status written = link.wire.Write("abc");
  refuses_arrays = false;
  EXPECT_TRUE(written.ok());
  EXPECT_EQ(Drain(link.ends.far), "abc");
}

TEST(BufferedOutputTest, ASendOutlastsTheKernelsLackOfMemoryUnlessThatGoesOn) {
  std::atomic<int> refusals{0};
  const SyscallHook hook([&](const SystemCall& call) {
    const bool sends = call.number == SYS_sendto || call.number == SYS_sendmsg;
    return sends && --refusals >= 0 ? -ENOMEM : call.Run();
  });
  Link patient, hasty({.send_timeout = kBrief});
  refusals = 5;
  EXPECT_TRUE(patient.wire.Write("a").ok() && patient.wire.Send("b").ok());
  EXPECT_EQ(Drain(patient.ends.far), "ab");
  refusals = 1'000'000;
  EXPECT_TRUE(absl::IsResourceExhausted(hasty.wire.Send("c")));
}

TEST(BufferedOutputTest, DestroyingOrAssigningSendsWhatHasGathered) {
  Link first, second;
  EXPECT_TRUE(first.wire.Write("one").ok());
  EXPECT_TRUE(second.wire.Write("two").ok());
  first.wire = std::move(second.wire);
  EXPECT_EQ(first.Get(10), "one");
  { const BufferedSocket last = std::move(first.wire); }
  EXPECT_EQ(second.Get(10), "two");
}

TEST(BufferedOutputTest, APeerIsResetIfGatheredBytesAreLost) {
  for (const bool loses : {false, true}) {
    Link link({}, TcpEnds());
    const linger orderly{};
    setsockopt(link.wire.socket().fd(), SOL_SOCKET, SO_LINGER, &orderly, sizeof orderly);
    link.Clog();
    {
      const CancelScope scope(kBrief);
      while (loses && link.wire.Write(Pattern(1000)).ok()) {
      }
      EXPECT_EQ(link.wire.Close().ok(), !loses);
    }
    char buffer[65536];
    ssize_t last = 0;
    while ((last = read(link.ends.far, buffer, sizeof buffer)) > 0) {
    }
    EXPECT_EQ(ErrorOf(last), loses ? ECONNRESET : 0);
  }
}

using BufferedSendTest = RuntimeTest;
UK_ON_EVERY_RUNTIME(BufferedSendTest);

TEST_P(BufferedSendTest, OneThreadReceivesWhileAnotherSends) {
  Run([] {
    const std::string text = Pattern(400'000);
    const Ends file = FileEnds("-" + text);
    Link link;
    Threads threads;
    threads.Add({}, [&] {
      char buffer[30'000];
      for (ssize_t size = 0; (size = Read(link.ends.far, buffer, sizeof buffer)) > 0;) {
        EXPECT_EQ(Write(link.ends.far, buffer, size), size);
      }
      shutdown(link.ends.far, SHUT_WR);
    });
    threads.Add({.cpu_vp = LastCpuVp()}, [&] {
      for (const Way& send : Ways(text, file.near)) EXPECT_TRUE(send(link.wire).ok());
      for (std::size_t at = 0; at < text.size(); at += 1000) {
        EXPECT_TRUE(link.wire.Write(text.substr(at, 1000)).ok());
      }
      EXPECT_TRUE(link.wire.SendLast().ok());
    });
    while (link.wire.Fill() > 0) {
    }
    EXPECT_TRUE(link.wire.unread() == text + text + text + text + text);
  });
}

TEST_P(BufferedSendTest, TheCallsOfManyWritersStayWholeAndInOrder) {
  Run([] {
    constexpr int kWriters = 4;
    const int calls = Scaled(600) + 20;
    Link link;
    const int small = 4096;
    setsockopt(link.wire.socket().fd(), SOL_SOCKET, SO_SNDBUF, &small, sizeof small);
    Threads threads;
    for (int writer = 0; writer < kWriters; ++writer) {
      threads.Add({.migrate = writer == 0}, [&, writer] {
        Random random(writer);
        for (int call = 0; call < calls; ++call) {
          const std::string start = std::to_string(writer) + " " + std::to_string(call) + " ";
          const std::string body(random.Below(random.OneIn(20) ? 30'000 : 200), 'a' + writer);
          const auto pieces = {std::string_view(start), std::string_view(body), {"\n", 1}};
          const int way = random.Below(12);
          EXPECT_TRUE((way == 0   ? link.wire.Send(pieces)
                       : way == 1 ? link.wire.SendSoon(pieces)
                                  : link.wire.Write(pieces))
                          .ok());
          if (random.OneIn(10)) Yield();
        }
      });
    }
    threads.Add({}, [&] {
      for (int i = 0; i < calls; ++i) link.wire.Fill(absl::Microseconds(20));
    });
    BufferedSocket peer(Socket::Adopt(std::exchange(link.ends.far, -1)).value());
    int next[kWriters] = {};
    for (int left = kWriters * calls; left > 0; --left) {
      const std::string_view line = peer.ReadLine(kPatience).value();
      const int writer = line[0] - '0';
      ASSERT_TRUE(writer >= 0 && writer < kWriters);
      const std::string start = std::to_string(writer) + " " + std::to_string(next[writer]++) + " ";
      ASSERT_TRUE(line.starts_with(start));
      ASSERT_EQ(line.find_first_not_of('a' + writer, start.size()), line.npos);
    }
  });
}

TEST_P(BufferedSendTest, LentBytesKeepTheirPlaceAndTheirOwnerUntilTheyAreSent) {
  Run([] {
    Link link;
    const std::size_t ahead = link.Clog();
    std::vector<std::weak_ptr<const std::string>> owners;
    std::atomic<bool> done{false};
    const auto peer = Soon([&] {
      EXPECT_TRUE(link.Get(ahead + 30'006).substr(ahead) == Pattern(30'006));
      link.Put("x");
    });
    const auto company = Spawn({.cpu_vp = CurrentCpuVp()}, [&] {
      while (!done) Yield();
    });
    for (std::size_t at = 0; at < 30'006; at += 5001) {
      auto text = std::make_shared<const std::string>(Pattern(5000, at));
      owners.push_back(text);
      const std::string_view bytes = *text;
      EXPECT_TRUE(link.wire.SendSoon(bytes, std::move(text)).ok());
      EXPECT_TRUE(link.wire.Write(Pattern(1, at + 5000)).ok());
    }
    done = true;
    EXPECT_TRUE(link.wire.Peek().ok() && link.wire.Flush().ok());
    for (const auto& owner : owners) EXPECT_TRUE(owner.expired());
  });
}

TEST_P(BufferedSendTest, AWriterWaitsOnceTheLimitHasGathered) {
  Run([] {
    Link link;
    const std::size_t ahead = link.Clog();
    std::size_t accepted = 0;
    {
      CancelScope scope;
      const JoinHandle<> canceller = *Spawn({.cpu_vp = CurrentCpuVp()}, [&] {
        while (accepted < 64 << 10) Sleep(kBrief);
        scope.Cancel();
      });
      while (link.wire.Write(Pattern(1024, accepted)).ok()) accepted += 1024;
    }
    EXPECT_EQ(accepted, 64U << 10);
    // The Write that failed has done nothing.
    EXPECT_TRUE(link.Get(ahead + accepted).substr(ahead) == Pattern(accepted));
    EXPECT_TRUE(link.wire.SendLast({"end"}).ok());
    EXPECT_EQ(link.Get(10), "end");
  });
}

TEST_P(BufferedSendTest, AScopeOrASignalThatEndsASendMidwayIsFinal) {
  Run([] {
    const std::string text = Pattern(500'000);
    const Ends file = FileEnds("-" + text);
    for (const Way& send : Ways(text, file.near)) {
      for (const int error : {EINTR, ETIMEDOUT}) {
        Link link;
        {
          CancelScope scope(error == EINTR ? Deadline::Never() : absl::Milliseconds(20));
          const auto signaller = Spawn([&, self = CurrentThread()] {
            pollfd begun = {.fd = link.ends.far, .events = POLLIN};
            if (error == EINTR && Poll(&begun, 1) == 1) self.Signal(1).IgnoreError();
          });
          EXPECT_EQ(ErrnoOf(send(link.wire)), error);
        }
        const std::string got = Drain(link.ends.far);
        EXPECT_TRUE(got == text.substr(0, text.size() - link.wire.unsent()));
        EXPECT_EQ(ErrnoOf(link.wire.Flush()), got.empty() ? 0 : ECONNABORTED);
      }
    }
  });
}

TEST_P(BufferedSendTest, ACancelledThreadWritesNoMoreButSendsWhatItHasWritten) {
  Run([] {
    Link link;
    CancelScope scope;
    EXPECT_TRUE(link.wire.Write("before").ok());
    scope.Cancel();
    EXPECT_TRUE(absl::IsCancelled(link.wire.Write("after")));
    EXPECT_EQ(link.wire.Close(), absl::OkStatus());
    EXPECT_EQ(Drain(link.ends.far), "before");
  });
}

TEST_P(BufferedSendTest, ASignalDoesNotMakeCloseLoseBytes) {
  Run([] {
    Link link;
    const std::size_t ahead = link.Clog();
    EXPECT_TRUE(link.wire.Write("last").ok());
    const auto reader = Soon([&] { EXPECT_EQ(link.Get(ahead + 10).substr(ahead), "last"); });
    CurrentThread().Signal(1).IgnoreError();
    EXPECT_EQ(link.wire.Close(), absl::OkStatus());
  });
}

// What the socket has no room for must go out while its thread waits for the answer.
void ExpectBacklogToGoOutDuringARead(const std::function<void(std::function<void()>)>& run) {
  Link link;
  const std::size_t ahead = link.Clog();
  const auto peer = Soon([&] {
    EXPECT_TRUE(link.Get(ahead + 30'000).substr(ahead) == Pattern(30'000));
    link.Put("thanks\n");
  });
  run([&] {
    for (int at = 0; at < 30'000; at += 10'000)
      EXPECT_TRUE(link.wire.Write(Pattern(10'000, at)).ok());
    EXPECT_EQ(link.wire.ReadLine().value_or("?"), "thanks");
  });
}

TEST_P(BufferedSendTest, ABacklogGoesOutWhileItsThreadReads) {
  Run([] {
    ExpectBacklogToGoOutDuringARead([](const auto& body) { body(); });
    ExpectBacklogToGoOutDuringARead([](const auto& body) { Offload(body); });
  });
}

TEST_P(BufferedSendTest, ASendThatFailsLaterIsReportedByEveryCall) {
  Run([] {
    Link link;
    link.Put("unread\n");
    shutdown(link.ends.far, SHUT_RD);
    EXPECT_TRUE(link.wire.Write("lost").ok());
    EXPECT_EQ(link.wire.ReadLine().value_or("?"), "unread");
    EXPECT_THAT(std::string(link.wire.ReadLine().status().message()),
                HasSubstr("cannot send: Broken pipe"));
    EXPECT_EQ(ErrorOf(link.wire.Fill()), EPIPE);
    EXPECT_EQ(ErrnoOf(link.wire.Write("more")), EPIPE);
    EXPECT_EQ(ErrnoOf(link.wire.Flush()), EPIPE);
    EXPECT_EQ(ErrnoOf(link.wire.Close()), EPIPE);
  });
}

TEST_P(BufferedSendTest, ASendThatTimesOutEndsAReadOrARest) {
  Run([] {
    Link reader({.send_timeout = kBrief}), rester({.send_timeout = kBrief});
    reader.Clog();
    rester.Clog();
    auto resting = Spawn([&, first = true]() mutable -> Turn<absl::Status> {
      if (!std::exchange(first, false)) return rester.wire.Peek().status();
      EXPECT_TRUE(rester.wire.Write("stuck").ok());
      return RestUntilReadable(rester.wire);
    });
    EXPECT_TRUE(reader.wire.Write("stuck").ok());
    for (const absl::Status& status : {reader.wire.Peek().status(), resting->Join()}) {
      EXPECT_EQ(status, absl::UnavailableError("an earlier send has failed: Connection timed out"));
    }
    EXPECT_EQ(ErrorOf(reader.wire.Fill(Deadline::Past())), ECONNABORTED);
  });
}

TEST_P(BufferedSendTest, ClosingTheSocketEndsASenderAndAWriterBehindIt) {
  Run([] {
    Link link;
    link.Clog();
    EXPECT_TRUE(link.wire.Write("stuck").ok());
    EXPECT_FALSE(link.wire.Peek(1, kBrief).ok());
    const auto closer = Soon([&] { link.wire.socket().Close(); });
    EXPECT_EQ(ErrnoOf(link.wire.Flush()), EBADF);
  });
}

}  // namespace
}  // namespace uk::test
