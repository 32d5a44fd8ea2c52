#include "uk/syscalls/stdio_stream.h"

#include <fcntl.h>
#include <unistd.h>

#include <atomic>
#include <string>

#include "uk/reactor/testing/runtime_fixture.h"
#include "uk/sched/offload.h"
#include "uk/sched/thread.h"
#include "uk/sync/cancel_scope.h"

namespace uk {
namespace {

constexpr absl::Duration kBrief = absl::Milliseconds(1);

struct Ends {
  StdioStream in;
  StdioStream out;
};

Ends SocketEnds() {
  auto [first, second] = Socket::Pair().value();
  return {StdioStream(std::move(first)), StdioStream(std::move(second))};
}

Ends PipeEnds() {
  int fds[2] = {};
  EXPECT_EQ(pipe(fds), 0);
  return {StdioStream(fds[0]), StdioStream(fds[1])};
}

// The line, or the error's number in brackets.
std::string Line(StdioStream& stream, std::size_t limit = 100, Deadline deadline = {}) {
  std::string line(limit, '\0');
  const ssize_t size = stream.ReadLine(line, deadline);
  return size >= 0 ? line.substr(0, size) : "[" + std::to_string(errno) + "]";
}

std::string Error(int error) { return "[" + std::to_string(error) + "]"; }

int ErrorOf(long result) { return result == -1 ? errno : 0; }

void Put(StdioStream& stream, std::string_view text) {
  EXPECT_EQ(stream.Write(text), static_cast<ssize_t>(text.size()));
  EXPECT_EQ(stream.Flush(), 0);
}

class StdioStreamTest : public test::RuntimeTest {
 protected:
  void OnSocketAndPipe(const std::function<void(StdioStream& in, StdioStream& out)>& body) {
    Run([&] {
      for (const auto make : {SocketEnds, PipeEnds}) {
        Ends ends = make();
        body(ends.in, ends.out);
      }
    });
  }
};
UK_ON_EVERY_RUNTIME(StdioStreamTest);

TEST_P(StdioStreamTest, FormatsAndReadsLinesAndBlocks) {
  OnSocketAndPipe([](StdioStream& in, StdioStream& out) {
    std::string block(300'000, '\0');
    for (std::size_t i = 0; i < block.size(); ++i) block[i] = static_cast<char>(i % 251);
    const auto writer = Spawn([&] {
      EXPECT_EQ(out.Printf("%s %d %.1f\n\n", "a", 2, 3.0), 9);
      for (const int width : {511, 512, 9000}) EXPECT_EQ(out.Printf("%*d\n", width - 1, 7), width);
      Put(out, std::string_view("a\0b\r\n0123456789\n", 16));
      Put(out, block);
      EXPECT_EQ(out.Write("no newline"), 10);
      EXPECT_EQ(out.Close(), 0);
    });
    EXPECT_EQ(Line(in), "a 2 3.0\n");
    EXPECT_EQ(Line(in), "\n");
    for (const int width : {511, 512, 9000}) {
      EXPECT_EQ(Line(in, 10'000), std::string(width - 2, ' ') + "7\n");
    }
    EXPECT_EQ(Line(in), std::string("a\0b\r\n", 5));
    EXPECT_EQ(Line(in, 8), "01234567");
    EXPECT_EQ(Line(in, 3), "89\n");
    std::string got(block.size(), '\0');
    EXPECT_EQ(in.Read(got), static_cast<ssize_t>(got.size()));
    EXPECT_TRUE(got == block);
    EXPECT_EQ(Line(in), "no newline");
    EXPECT_EQ(Line(in), "");
    EXPECT_EQ(in.Read(got), 0);
  });
}

TEST_P(StdioStreamTest, LinesStayWholeAmongWritersAndReadersOfEveryKind) {
  OnSocketAndPipe([](StdioStream& in, StdioStream& out) {
    constexpr int kWriters = 9, kLines = 20;
    // The longest is more than a pipe holds.
    static constexpr auto length_of = [](int line) { return line == 5 ? 70'000 : line * 331; };
    const auto write = [&](int writer) {
      for (int line = 0; line < kLines; ++line) {
        const std::string text(length_of(line), static_cast<char>('a' + writer));
        EXPECT_GT(out.Printf("%d %2d %s\n", writer, line, text.c_str()), 0);
      }
    };
    std::atomic<int> whole{0};
    const auto read = [&] {
      for (std::string text; !(text = Line(in, 80'000)).empty(); ++whole) {
        const auto letter = static_cast<char>('a' + text[0] - '0');
        ASSERT_TRUE(text.substr(5) ==
                    std::string(length_of(std::stoi(text.substr(2, 2))), letter) + "\n");
      }
    };
    const auto first = Spawn(read), second = Spawn({.migrate = true}, read);
    std::vector<JoinHandle<>> writers;
    for (int i = 1; i < kWriters; ++i) {
      writers.push_back(*Spawn({.migrate = i % 2 == 0}, [&, i] { write(i); }));
    }
    Offload([&] { write(0); });
    writers.clear();
    EXPECT_EQ(out.Close(), 0);
    first->Wait();
    second->Wait();
    EXPECT_EQ(whole, kWriters * kLines);
  });
}

TEST_P(StdioStreamTest, AReadThatIsCutShortLosesNothing) {
  OnSocketAndPipe([](StdioStream& in, StdioStream& out) {
    Put(out, "half");
    EXPECT_EQ(Line(in, 100, kBrief), Error(ETIMEDOUT));
    Put(out, " a line\nabc");
    EXPECT_EQ(Line(in), "half a line\n");
    char block[8];
    EXPECT_EQ(in.Read(block, kBrief), 3);
    EXPECT_EQ(errno, ETIMEDOUT);
    Put(out, "de");
    out.Close();
    EXPECT_EQ(in.Read(block), 2);
    EXPECT_EQ(errno, 0);
  });
}

TEST_P(StdioStreamTest, AWriteThatIsCutShortTakesAllOrNothing) {
  OnSocketAndPipe([](StdioStream& in, StdioStream& out) {
    const std::string line = std::string(1 << 20, 'x') + "\n";
    EXPECT_EQ(out.Write(line, Deadline::Past()), static_cast<ssize_t>(line.size()));
    EXPECT_EQ(ErrorOf(out.Write("refused\n", kBrief)), ETIMEDOUT);
    EXPECT_EQ(ErrorOf(out.Flush(kBrief)), ETIMEDOUT);
    const auto writer = Spawn([&] { Put(out, "next\n"); });
    EXPECT_TRUE(Line(in, line.size() + 1) == line);
    EXPECT_EQ(Line(in), "next\n");
  });
}

TEST_P(StdioStreamTest, AWaitingReaderStopsNoWriterAndTurnsCanBeCancelled) {
  Run([] {
    Ends ends = SocketEnds();
    auto first = Spawn([&] { return Line(ends.in); });
    auto second = Spawn([&] { return Line(ends.in); });
    Sleep(kBrief);
    EXPECT_EQ(Line(ends.in, 100, kBrief), Error(ETIMEDOUT));
    second->Cancel();
    EXPECT_EQ(second->Join(), Error(ECANCELED));
    Put(ends.in, "question\n");
    EXPECT_EQ(Line(ends.out), "question\n");
    Put(ends.out, "answer\n");
    EXPECT_EQ(first->Join(), "answer\n");
  });
}

TEST_P(StdioStreamTest, AClosedPeerIsAnErrorAndNoSignal) {
  Run([] {
    int fds[2];
    ASSERT_EQ(socketpair(AF_UNIX, SOCK_STREAM, 0, fds), 0);
    StdioStream stream(fds[0]);
    close(fds[1]);
    EXPECT_EQ(stream.Write("x"), 1);
    EXPECT_EQ(ErrorOf(stream.Flush()), EPIPE);
    EXPECT_EQ(ErrorOf(stream.Close()), EPIPE);
    EXPECT_EQ(stream.fd(), -1);
  });
}

TEST(StdioStreamAloneTest, ATurnIsNotKeptForAThreadThatCannotRun) {
  const absl::Status status = uk::Run({.cpu_vps = 2}, [] {
    Ends ends = SocketEnds();
    const auto await_parks = [](int cpu_vp) {
      while (Scheduler::Current()->stats().cpu_vps[cpu_vp].parks == 0) Yield();
    };
    auto holder = Spawn({.cpu_vp = 0}, [&] { return Line(ends.in); });
    await_parks(0);
    auto stalled = Spawn({.cpu_vp = 1}, [&] { return Line(ends.in); });
    await_parks(1);
    std::atomic<bool> computing{false};
    std::atomic<bool> served{false};
    auto hog = Spawn({.cpu_vp = 1}, [&] {
      computing = true;
      for (const Deadline give_up = absl::Seconds(10); !served && !give_up.HasPassed();)
        usleep(100);
    });
    while (!computing) Yield();
    Put(ends.out, "1\n2\n3\n");
    EXPECT_EQ(holder->Join(), "1\n");
    EXPECT_EQ(Line(ends.in), "2\n");
    served = true;
    EXPECT_EQ(stalled->Join(), "3\n");
  });
  EXPECT_TRUE(status.ok());
}

TEST(StdioStreamAloneTest, OutputWaitsForFlushOrTheStreamsEnd) {
  Ends ends = PipeEnds();
  EXPECT_EQ(ends.out.Printf("kept\n"), 5);
  EXPECT_EQ(Line(ends.in, 100, Deadline::Past()), Error(ETIMEDOUT));
  ends.out = StdioStream();
  EXPECT_EQ(Line(ends.in), "kept\n");
  EXPECT_EQ(Line(ends.in), "");
}

TEST(StdioStreamAloneTest, WrongUseIsAnError) {
  StdioStream closed(-1);
  char buffer[4];
  EXPECT_EQ(Line(closed), Error(EBADF));
  EXPECT_EQ(ErrorOf(closed.Read(buffer)), EBADF);
  EXPECT_EQ(ErrorOf(closed.Printf("x")), EBADF);
  EXPECT_EQ(ErrorOf(closed.Flush()), EBADF);
  EXPECT_EQ(ErrorOf(closed.Close()), EBADF);

  Ends ends = PipeEnds();
  EXPECT_EQ(Line(ends.in, 0), Error(EINVAL));
  EXPECT_EQ(Line(ends.out), Error(EBADF));
  EXPECT_EQ(ErrorOf(ends.out.Printf("%ls", L"\xd800")), EILSEQ);
  fcntl(ends.in.fd(), F_SETFL, O_NONBLOCK);
  EXPECT_EQ(Line(ends.in), Error(EAGAIN));
}

}  // namespace
}  // namespace uk
