// Reading from a BufferedSocket. These run on a kernel thread, which has no pool, so every block
// that is in use shows as an array.

#include <gmock/gmock.h>

#include <algorithm>
#include <optional>
#include <string>
#include <vector>

#include "uk/syscalls/testing/arrays.h"
#include "uk/syscalls/testing/interrupter.h"
#include "uk/syscalls/testing/link.h"
#include "uk/syscalls/testing/shorthand.h"

namespace uk::test {
namespace {

using ::testing::HasSubstr;

// Adds `text` to what is unread.
void Deliver(Link& link, std::string_view text) {
  link.Put(text);
  ASSERT_TRUE(link.wire.Peek(link.wire.unread().size() + text.size(), kPatience).ok());
}

// The view, or the error's code and message.
std::string Shown(const absl::StatusOr<std::string_view>& result) {
  return result.ok() ? std::string(*result) : result.status().ToString();
}

TEST(BufferedInputTest, LinesEndWithALineFeedAndPerhapsOneCarriageReturn) {
  Link link;
  link.Put(std::string("a\r\nb\n\n\r\nc\rd\r\r\n\0\n", 16));
  for (const char* const line : {"a", "b", "", "", "c\rd\r"}) {
    EXPECT_EQ(Shown(link.wire.ReadLine()), line);
  }
  EXPECT_EQ(Shown(link.wire.ReadLine()), std::string(1, '\0'));
}

TEST(BufferedInputTest, AReadThatTimesOutConsumesNothingAndCanBeRepeated) {
  Link link;
  for (const char byte : std::string_view("line\r\n")) {
    EXPECT_TRUE(absl::IsDeadlineExceeded(link.wire.ReadLine(Deadline::Past()).status()));
    EXPECT_EQ(errno, ETIMEDOUT);
    link.Put({&byte, 1});
  }
  EXPECT_EQ(Shown(link.wire.ReadLine()), "line");
  link.Put("ab");
  EXPECT_TRUE(absl::IsDeadlineExceeded(link.wire.ReadExactly(3, kBrief).status()));
  link.Put("cd");
  EXPECT_EQ(Shown(link.wire.Peek(3)), "abcd");
  EXPECT_EQ(Shown(link.wire.ReadExactly(3)), "abc");
  EXPECT_EQ(Shown(link.wire.ReadExactly(0)), "");
  EXPECT_EQ(Shown(link.wire.Peek()), "d");
}

TEST(BufferedInputTest, TheEndBetweenMessagesDiffersFromOneWithin) {
  Link link;
  link.Put("abc");
  shutdown(link.ends.far, SHUT_WR);
  EXPECT_EQ(Shown(link.wire.ReadLine()), "DATA_LOSS: the stream has ended within a line");
  EXPECT_EQ(errno, 0);
  EXPECT_TRUE(absl::IsDataLoss(link.wire.ReadExactly(4).status()));
  EXPECT_EQ(Shown(link.wire.ReadExactly(3)), "abc");
  EXPECT_EQ(Shown(link.wire.ReadLine()), "OUT_OF_RANGE: the stream has ended");
  EXPECT_TRUE(absl::IsOutOfRange(link.wire.Peek().status()));
  EXPECT_EQ(link.wire.Fill(), 0);
}

TEST(BufferedInputTest, AnErrorLeavesWhatIsUnread) {
  Link link;
  Deliver(link, "abc");
  link.wire.socket().Close();
  EXPECT_THAT(Shown(link.wire.ReadLine()), HasSubstr("cannot receive: Bad file descriptor"));
  EXPECT_EQ(ErrorOf(link.wire.Fill()), EBADF);
  EXPECT_EQ(link.wire.unread(), "abc");
}

TEST(BufferedInputTest, ALineOverTheLimitIsRefusedWithoutWaitingForItsEnd) {
  for (const std::string_view end : {"", "\n", "\r", "\r\n"}) {
    Link link({.max_line = 5});
    Deliver(link, "12345\r");
    EXPECT_TRUE(absl::IsDeadlineExceeded(link.wire.ReadLine(Deadline::Past()).status()));
    link.Put("\n123456" + std::string(end));
    EXPECT_EQ(Shown(link.wire.ReadLine()), "12345");
    EXPECT_EQ(Shown(link.wire.ReadLine()), "INVALID_ARGUMENT: a line is over the limit of 5 bytes");
    EXPECT_EQ(errno, EMSGSIZE);
  }
}

TEST(BufferedInputTest, AReadOverTheLimitIsRefusedWhateverHasArrived) {
  Link link({.max_read = 4});
  const std::string refusal = "INVALID_ARGUMENT: a read is over the limit of 4 bytes";
  EXPECT_EQ(Shown(link.wire.ReadExactly(SIZE_MAX)), refusal);
  link.Put("12345\n");
  EXPECT_EQ(Shown(link.wire.Peek(4)), "12345\n");
  EXPECT_EQ(Shown(link.wire.ReadExactly(5)), refusal);
  EXPECT_EQ(Shown(link.wire.Peek(5)), refusal);
  EXPECT_EQ(ErrnoOf(link.wire.ReadLine().status()), EMSGSIZE);
  EXPECT_EQ(ErrorOf(link.wire.Fill()), EMSGSIZE);
  EXPECT_EQ(Shown(link.wire.ReadExactly(4)), "1234");
}

TEST(BufferedInputTest, MemoryIsTakenAsBytesArriveAndGivenBackAfterThem) {
  const int before = live_arrays;
  Link link;
  largest_array = 0;
  link.Put("a");
  EXPECT_FALSE(link.wire.ReadExactly(10'000'000, kBrief).ok());
  EXPECT_LT(largest_array, 4096U);
  const std::string text = Pattern(100'000);
  Deliver(link, text);
  EXPECT_TRUE(Shown(link.wire.ReadExactly(100'000)) == "a" + text.substr(0, 99'999));
  link.wire.Recycle();
  EXPECT_EQ(live_arrays - before, 1);
  link.wire.Consume(1);

  // It does not wait with the large block.
  largest_array = 0;
  EXPECT_FALSE(link.wire.Peek(1, kBrief).ok());
  EXPECT_THAT(largest_array, testing::AllOf(testing::Gt(0U), testing::Lt(17U << 10)));
  link.wire.Recycle();
  EXPECT_EQ(live_arrays - before, 0);
}

TEST(BufferedInputTest, AFillHasTheRoomThatItAsksFor) {
  Link link;
  Deliver(link, "abcde");
  link.wire.Consume(4);
  link.Put(Pattern(7));
  EXPECT_EQ(link.wire.Fill({}, 0), 7);  // No room would look like the end of the stream.
  link.Put(Pattern(30'000, 7));
  EXPECT_EQ(link.wire.Fill({}, 30'000), 30'000);
  link.wire.mutable_unread()[0] = 'E';
  EXPECT_TRUE(link.wire.unread() == "E" + Pattern(30'007));
}

TEST(BufferedInputTest, AKeptHeadOutlastsABodyOfAnySize) {
  const int before = live_arrays;
  Link link;
  link.Put("head\n");
  const std::string_view head = link.wire.ReadLine().value();
  link.wire.KeepConsumed();
  for (int i = 0; i < 50; ++i) {
    link.Put(Pattern(1000));
    ASSERT_EQ(Shown(link.wire.ReadExactly(1000)), Pattern(1000));
  }
  EXPECT_EQ(live_arrays - before, 2);
  EXPECT_EQ(head, "head");
  link.wire.Recycle();
  EXPECT_EQ(live_arrays - before, 0);
}

TEST(BufferedInputTest, WithoutMemoryItFailsAndLosesNothing) {
  Link link({.max_read = SIZE_MAX});
  const std::string line(5000, 'a');
  Deliver(link, line.substr(0, 10));
  link.Put(line.substr(10) + "\n");
  EXPECT_EQ(ErrorOf(link.wire.Fill({}, SIZE_MAX)), ENOMEM);
  refuses_arrays = true;
  const absl::Status refused = link.wire.ReadLine().status();
  refuses_arrays = false;
  EXPECT_TRUE(absl::IsResourceExhausted(refused)) << refused;
  EXPECT_EQ(Shown(link.wire.ReadLine()), line);
}

TEST(BufferedInputTest, NoSequenceOfCallsDisturbsAnUnreadOrKeptByte) {
  for (int seed = 0; seed < 40; ++seed) {
    SCOPED_TRACE(seed);
    Random random(seed);
    Link link;
    std::optional<BufferedSocket> wire(std::move(link.wire));
    std::size_t sent = 0, received = 0, consumed = 0;
    // Consumed bytes, each with its place in the stream. The first `kept` must outlast a Fill.
    std::vector<std::pair<std::string_view, std::size_t>> views;
    std::size_t kept = 0;
    for (int step = 0; step < 300; ++step) {
      const int size = random.Below(random.OneIn(4) ? 6000 : 40);
      const int action = random.Below(11);
      if (action < 4) {
        if (sent == received) link.Put(Pattern(size + 1, std::exchange(sent, sent + size + 1)));
        const std::size_t room = random.Below(random.OneIn(4) ? 5000 : 50);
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
  Deliver(link, "abc");
  link.wire.Consume(1);
  EXPECT_DEATH(link.wire.Consume(3), "Consume of 3 bytes, with 2 unread");
}

}  // namespace
}  // namespace uk::test
