#include "uk/sync/channel.h"

#include <gtest/gtest.h>

#include <memory>
#include <optional>
#include <ranges>
#include <string>
#include <thread>
#include <utility>
#include <vector>

#include "uk/sync/cancel_scope.h"
#include "uk/sync/select.h"
#include "uk/sync/testing/actor.h"

namespace uk {
namespace {

using enum WaitStatus;
using test::Actor;

TEST(Channel, CarriesValuesInOrderUntilClosed) {
  uk::Channel<int> squares(4);
  std::thread producer([&] {
    for (int i = 1; i <= 100; ++i) squares.Send(i * i);
    squares.Close();
  });
  std::vector<int> received;
  for (int square : squares) received.push_back(square);
  producer.join();

  ASSERT_EQ(received.size(), 100);
  for (int i = 1; i <= 100; ++i) EXPECT_EQ(received[i - 1], i * i);
}

static_assert(std::ranges::input_range<Channel<std::unique_ptr<int>>>);

TEST(Channel, HoldsExactlyItsCapacity) {
  for (const std::size_t capacity : {0, 1, 3}) {
    Channel<int> channel(capacity);
    for (std::size_t i = 0; i < capacity; ++i) EXPECT_EQ(channel.Send(1, Deadline::Past()), kOk);
    EXPECT_EQ(channel.Send(1, Deadline::Past()), kTimedOut);
    EXPECT_EQ(channel.size(), capacity);
    EXPECT_EQ(channel.capacity(), capacity);
  }
}

TEST(Channel, ReceiversDrainAfterClose) {
  Channel<std::string> channel(2);
  channel.Send("first");
  channel.Send("second");
  channel.Close();
  channel.Close();
  EXPECT_TRUE(channel.closed());
  std::string text;
  EXPECT_EQ(channel.Receive(text), kOk);
  EXPECT_EQ(text, "first");
  EXPECT_EQ(channel.Receive(text), kOk);
  EXPECT_EQ(channel.Receive(text), kClosed);
  EXPECT_EQ(text, "second");
}

// NOLINTBEGIN(bugprone-use-after-move): that it is not moved from is the point.
TEST(Channel, FailedSendLeavesTheValueWithTheCaller) {
  Channel<std::unique_ptr<int>> channel;
  auto value = std::make_unique<int>(7);
  EXPECT_EQ(channel.Send(std::move(value), absl::Microseconds(100)), kTimedOut);
  {
    CancelScope scope;
    scope.Cancel();
    EXPECT_EQ(channel.Send(std::move(value)), kCancelled);
  }
  std::thread closer([&] { channel.Close(); });
  EXPECT_EQ(channel.Send(std::move(value)), kClosed);
  closer.join();
  EXPECT_EQ(channel.Send(std::move(value)), kClosed);
  EXPECT_NE(value, nullptr);
}
// NOLINTEND(bugprone-use-after-move)

TEST(Channel, DestroysTheValuesLeftInIt) {
  const auto token = std::make_shared<int>();
  {
    Channel<std::shared_ptr<int>> channel(3);
    std::shared_ptr<int> out;
    for (int i = 0; i < 3; ++i) channel.Send(token);
    channel.Receive(out);
    channel.Send(token);  // Wraps around.
    EXPECT_EQ(token.use_count(), 5);
  }
  EXPECT_EQ(token.use_count(), 1);
}

TEST(Channel, CarriesATypeWithOnlyAMoveConstructor) {
  struct alignas(128) Awkward {
    explicit Awkward(int number) : number(number) {}
    Awkward(Awkward&&) = default;
    const int number;
  };
  Channel<Awkward> channel(2);
  channel.Send(Awkward(1));
  channel.Send(Awkward(2));
  std::optional<Awkward> out;
  ASSERT_EQ(channel.Receive(out), kOk);
  EXPECT_EQ(out->number, 1);
  ASSERT_EQ(Select({Receiving(channel, out)}).status, kOk);
  EXPECT_EQ(out->number, 2);
}

TEST(Channel, OldValueIsDestroyedOutsideTheLock) {
  Channel<std::shared_ptr<void>> channel(2);
  std::shared_ptr<void> out(nullptr, [&](void*) { channel.Close(); });
  channel.Send(nullptr);
  EXPECT_EQ(channel.Receive(out), kOk);
  EXPECT_TRUE(channel.closed());
}

TEST(Channel, ServesReceiversInArrivalOrder) {
  for (const std::size_t capacity : {0, 2}) {
    Channel<int> channel(capacity);
    int first_got = 0, second_got = 0;
    Actor first([&] { EXPECT_EQ(channel.Receive(first_got), kOk); });
    Actor second([&] { EXPECT_EQ(channel.Receive(second_got), kOk); });
    EXPECT_EQ(channel.Send(1, Deadline::Past()), kOk);
    EXPECT_FALSE(second.ready());
    EXPECT_EQ(channel.Send(2, Deadline::Past()), kOk);
    EXPECT_EQ(channel.size(), 0);
    EXPECT_TRUE(second.Run());
    EXPECT_TRUE(first.Run());
    EXPECT_EQ(first_got, 1);
    EXPECT_EQ(second_got, 2);
  }
}

TEST(Channel, WaitingSendersFollowTheBufferInArrivalOrderUntilItCloses) {
  Channel<int> channel(1);
  channel.Send(1);
  Actor first([&] { EXPECT_EQ(channel.Send(2), kOk); });
  Actor second([&] { EXPECT_EQ(channel.Send(3), kClosed); });
  int value = 0;
  EXPECT_EQ(channel.Receive(value), kOk);
  EXPECT_EQ(value, 1);
  EXPECT_EQ(channel.Send(4, Deadline::Past()), kTimedOut) << "a newcomer took the room";
  EXPECT_TRUE(first.Run());
  EXPECT_FALSE(second.ready());
  channel.Close();
  EXPECT_TRUE(second.Run());
  EXPECT_EQ(channel.Receive(value), kOk);
  EXPECT_EQ(value, 2);
  EXPECT_EQ(channel.Receive(value), kClosed);
}

TEST(Channel, LoopOverItGoesOnAfterASignalAndLeavesThatToTheNextWait) {
  Channel<int> channel;
  std::vector<int> received;
  Actor consumer([&] {
    for (const int value : channel) received.push_back(value);
    EXPECT_EQ(Channel<int>().Send(1, absl::Hours(1)), kInterrupted);
  });
  consumer.Interrupt();
  EXPECT_FALSE(consumer.Run());
  EXPECT_EQ(channel.Send(7, Deadline::Past()), kOk);
  channel.Close();
  EXPECT_TRUE(consumer.Run());
  EXPECT_EQ(received, std::vector{7});
}

TEST(ChannelDeathTest, WrongUseIsNamed) { EXPECT_DEATH(Channel<int>(-1), "capacity is negative"); }

}  // namespace
}  // namespace uk
