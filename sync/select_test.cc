#include "uk/sync/select.h"

#include <gtest/gtest.h>

#include <array>
#include <cstdint>
#include <memory>
#include <optional>
#include <thread>
#include <utility>
#include <vector>

#include "uk/sync/channel.h"
#include "uk/sync/internal/simulator.h"
#include "uk/sync/testing/actor.h"
#include "uk/sync/testing/scale.h"

namespace uk {
namespace {

using enum WaitStatus;
using test::Actor;

// NOLINTBEGIN(bugprone-use-after-move): that it is not moved from is the point.
TEST(Select, MovesOnlyTheChosenValue) {
  Channel<std::unique_ptr<int>> full, roomy(1);
  auto kept = std::make_unique<int>(1), sent = std::make_unique<int>(2);
  const auto [index, status] =
      Select({Sending(full, std::move(kept)), Sending(roomy, std::move(sent))});
  EXPECT_EQ(index, 1);
  EXPECT_EQ(status, kOk);
  EXPECT_NE(kept, nullptr);
  EXPECT_EQ(sent, nullptr);
}
// NOLINTEND(bugprone-use-after-move)

TEST(Select, ChoosesEvenlyAmongReadyCases) {
  constexpr int kRounds = 9000;
  Channel<int> a(kRounds), idle, b(kRounds), c(kRounds);
  std::array<int, 5> chosen{};
  for (int i = 0; i < kRounds; ++i) {
    ++chosen.at(
        Select({Sending(a, i), Sending(idle, i), Sending(idle, i), Sending(b, i), Sending(c, i)})
            .index);
  }
  // Eleven standard deviations.
  for (const int index : {0, 3, 4}) EXPECT_NEAR(chosen[index], kRounds / 3.0, 500) << index;
  EXPECT_EQ(chosen[1] + chosen[2], 0);
}

TEST(Select, ReportsAClosedChannelUnlessItsCaseIsLeftOut) {
  Channel<int> open, closed;
  closed.Close();
  int value = 5;
  Selected selected = Select({Receiving(open, value), Receiving(closed, value)});
  EXPECT_EQ(selected.index, 1);
  EXPECT_EQ(selected.status, kClosed);
  selected = Select({Receiving(closed, value).If(false), Sending(closed, 1)});
  EXPECT_EQ(selected.index, 1);
  EXPECT_EQ(selected.status, kClosed);
  selected = Select({Receiving(closed, value).If(false)}, absl::Microseconds(100));
  EXPECT_EQ(selected.index, -1);
  EXPECT_EQ(selected.status, kTimedOut);
  EXPECT_EQ(value, 5);
}

TEST(Select, DoesNotMeetItself) {
  Channel<int> channel;
  int value = 0;
  EXPECT_EQ(Select({Sending(channel, 1), Receiving(channel, value)}, absl::Milliseconds(1)).index,
            -1);
  std::thread other([&] { channel.Send(2); });
  EXPECT_EQ(Select({Sending(channel, 1), Receiving(channel, value)}).index, 1);
  EXPECT_EQ(value, 2);
  other.join();
}

TEST(Select, TryThatFindsNothingReadyLeavesItsChannelsUsable) {
  Channel<int> empty(1), unbuffered;
  int value = 0;
  const Selected selected =
      Select({Receiving(empty, value), Sending(unbuffered, 1)}, Deadline::Past());
  EXPECT_EQ(selected.index, -1);
  EXPECT_EQ(selected.status, kTimedOut);
  EXPECT_EQ(empty.Send(1, Deadline::Past()), kOk);
  EXPECT_EQ(unbuffered.Receive(value, Deadline::Past()), kTimedOut);
}

TEST(Select, WaiterTakesFromOneChannelOnly) {
  Channel<int> a, b;
  int from_a = 0, from_b = 0;
  Actor waiter([&] { EXPECT_EQ(Select({Receiving(a, from_a), Receiving(b, from_b)}).index, 1); });
  EXPECT_EQ(b.Send(2, Deadline::Past()), kOk);
  EXPECT_EQ(a.Send(1, Deadline::Past()), kTimedOut);
  EXPECT_TRUE(waiter.Run());
  EXPECT_EQ(from_a, 0);
  EXPECT_EQ(from_b, 2);
}

// Sending copies a variable, so the same words must not move from it here.
template <typename Value>
concept AddsSending = requires(SelectList cases, Channel<int> channel, Value value) {
  cases.AddSending(channel, value);
};
static_assert(AddsSending<int*> && !AddsSending<int>);

TEST(SelectList, MixesTypesAndDirectionsAndMayBeUsedAgain) {
  Channel<int> numbers;
  Channel<std::unique_ptr<int>> parcels;
  std::optional<int> number;
  auto parcel = std::make_unique<int>(9);
  SelectList cases;
  EXPECT_EQ(cases.AddReceiving(numbers, number), 0);
  EXPECT_EQ(cases.AddSending(parcels, &parcel), 1);
  EXPECT_EQ(cases.size(), 2);
  for (int round = 0; round < 3; ++round) {
    Actor waiter([&] { EXPECT_EQ(Select(cases).index, 0); });
    EXPECT_EQ(numbers.Send(round, Deadline::Past()), kOk);
    EXPECT_TRUE(waiter.Run());
    EXPECT_EQ(number, round);
    EXPECT_EQ(Select(cases, Deadline::Past()).index, -1);
  }
  ASSERT_NE(parcel, nullptr);
  std::unique_ptr<int> received;
  Actor receiver([&] { EXPECT_EQ(parcels.Receive(received), kOk); });
  EXPECT_EQ(Select(cases).index, 1);
  EXPECT_TRUE(receiver.Run());
  EXPECT_EQ(*received, 9);
  EXPECT_EQ(parcel, nullptr);
}

// Its last reference would otherwise go in a later Select, under the locks of all the channels.
TEST(SelectList, KeepsNothingOfAValueThatItHasDelivered) {
  struct CopyOnly {
    const std::shared_ptr<int> owned;
  };
  Channel<CopyOnly> channel(1);
  std::optional<CopyOnly> received;
  SelectList cases;
  cases.AddReceiving(channel, received);
  EXPECT_EQ(channel.Send(CopyOnly{std::make_shared<int>()}), kOk);
  EXPECT_EQ(Select(cases).status, kOk);
  EXPECT_EQ(received.value().owned.use_count(), 1);
}

TEST(SelectList, LeavesOutACaseUntilItIsEnabledAgain) {
  SelectList cases;
  EXPECT_EQ(Select(cases, absl::Microseconds(100)).status, kTimedOut);
  Channel<int> closed;
  closed.Close();
  int value = 0;
  cases.Enable(cases.AddReceiving(closed, value), false);
  EXPECT_EQ(Select(cases, Deadline::Past()).index, -1);
  cases.Enable(0, true);
  EXPECT_EQ(Select(cases).status, kClosed);
}

TEST(SelectList, ChoosesEvenlyAmongReadyCases) {
  constexpr int kRounds = 9000;
  std::array<Channel<int>, 7> channels;
  std::array<int, 7> chosen{};
  SelectList cases;
  int value = 0;
  for (Channel<int>& channel : channels) cases.AddReceiving(channel, value);
  for (const int index : {0, 5, 6}) channels[index].Close();
  for (int i = 0; i < kRounds; ++i) ++chosen.at(Select(cases).index);
  for (const int index : {0, 5, 6}) EXPECT_NEAR(chosen[index], kRounds / 3.0, 500) << index;
}

// With a quadratic Select this would not end in the test's time, and a channel that was locked
// twice would hang it.
TEST(SelectList, WaitsOnVeryManyChannelsThatEachComeTwice) {
  const int count = test::Scaled(200'000);
  std::vector<Channel<int>> channels(count);
  SelectList cases;
  int value = 0;
  for (int i = 0; i < 2 * count; ++i) cases.AddReceiving(channels[i % count], value);
  Actor waiter([&] { EXPECT_EQ(Select(cases).index % count, 123); });
  EXPECT_EQ(channels[123].Send(7, Deadline::Past()), kOk);
  EXPECT_TRUE(waiter.Run());
  EXPECT_EQ(value, 7);
  EXPECT_EQ(channels[123].Send(8, Deadline::Past()), kTimedOut);
}

TEST(SelectListDeathTest, WrongUseIsNamed) {
  EXPECT_DEATH(SelectList().Enable(-1, true), "of 0 cases has no case -1");
}

TEST(Simulation, DecidesWhatSelectChooses) {
  struct Scripted final : internal::Simulator {
    std::int64_t NowNanoseconds() const override { return 0; }
    void Reschedule() override { ++points; }
    std::uint64_t Random() override { return number; }
    std::uint64_t number = 0;
    int points = 0;
  } simulator;
  Channel<int> a(100), b(100);
  internal::SetCurrentSimulator(&simulator);
  for (simulator.number = 0; simulator.number < 2; ++simulator.number) {
    for (int i = 0; i < 20; ++i) Select({Sending(a, i), Sending(b, i)});
    EXPECT_EQ(a.size(), 20 * simulator.number);
    EXPECT_EQ(b.size(), 20);
  }
  internal::SetCurrentSimulator(nullptr);
  EXPECT_EQ(simulator.points, 40);
}

}  // namespace
}  // namespace uk
