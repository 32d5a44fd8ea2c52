#include "uk/reactor/runtime.h"

#include "uk/reactor/testing/runtime_fixture.h"
#include "uk/reactor/testing/user_threads.h"
#include "uk/sync/event.h"

namespace uk::test {
namespace {

UK_ON_EVERY_RUNTIME(RuntimeTest);

TEST_P(RuntimeTest, AWaitOnAPrimitiveSpinsBeforeItParks) {
  options.spin.wait = 10;
  Run([] {
    Event event;
    const auto parks = [] { return Runtime::Current()->stats().cpu_vps[0].parks; };
    const std::uint64_t before = parks();
    JoinHandle<long> waiter = Begin([&] { return ToErrno(event.Wait()); });
    int turns = 0;
    for (; parks() == before; ++turns) Yield();
    EXPECT_NEAR(turns, 10, 1);
    event.Set();
  });
}

}  // namespace
}  // namespace uk::test
