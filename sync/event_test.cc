#include "uk/sync/event.h"

#include <gtest/gtest.h>

#include <memory>
#include <thread>

#include "uk/sync/testing/actor.h"

namespace uk {
namespace {

using enum WaitStatus;
using test::Actor;

TEST(Event, StaysSetUntilReset) {
  Event event;
  EXPECT_EQ(event.Wait(Deadline::Past()), kTimedOut);
  const std::jthread setter([&] { event.Set(); });
  EXPECT_EQ(event.Wait(), kOk);
  EXPECT_EQ(event.Wait(Deadline::Past()), kOk);
  event.Reset();
  EXPECT_FALSE(event.is_set());
  EXPECT_EQ(event.Wait(absl::Microseconds(100)), kTimedOut);
}

TEST(Event, SetWakesEveryWaiterEvenIfAResetComesBeforeTheyRun) {
  Event event;
  const auto wait = [&] { EXPECT_EQ(event.Wait(), kOk); };
  Actor first(wait), second(wait);
  EXPECT_FALSE(first.ready() || second.ready());
  event.Set();
  event.Reset();
  EXPECT_TRUE(first.Run());
  EXPECT_TRUE(second.Run());
}

// ThreadSanitizer judges the ordering.
TEST(Event, ThreadThatFindsItSetSeesWhatCameBefore) {
  Event event;
  int message = 0;
  const std::jthread setter([&] {
    message = 7;
    event.Set();
  });
  while (!event.is_set()) std::this_thread::yield();
  EXPECT_EQ(message, 7);
}

// As when `exit` destroys a static under a thread that waits.
TEST(Event, WaiterThatOutlivesItDoesNotTouchItsMemory) {
  Event event;
  Actor outliving([&] { EXPECT_EQ(event.Wait(), kCancelled); });
  std::destroy_at(&event);
  std::construct_at(&event);
  Actor next([&] { EXPECT_EQ(event.Wait(), kOk); });
  outliving.Cancel();
  EXPECT_TRUE(outliving.Run());
  event.Set();
  EXPECT_TRUE(next.Run());
}

}  // namespace
}  // namespace uk
