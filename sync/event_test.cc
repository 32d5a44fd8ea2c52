#include "uk/sync/event.h"

#include <gtest/gtest.h>

#include <thread>

namespace uk {
namespace {

using enum WaitStatus;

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

}  // namespace
}  // namespace uk
