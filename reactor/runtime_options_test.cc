#include "uk/reactor/runtime_options.h"

#include <gtest/gtest.h>

#include <cstdlib>
#include <string>

#include "uk/reactor/runtime.h"

namespace uk::test {
namespace {

TEST(RuntimeOptionsTest, AnErrorNamesTheOptionAndItsRange) {
  const auto error = [](const RuntimeOptions& options) {
    const absl::Status status = Runtime::Start(options).status();
    EXPECT_EQ(status.code(), absl::StatusCode::kInvalidArgument);
    return std::string(status.message());
  };
  EXPECT_EQ(error({.ring_entries = 1}), "ring_entries is 1; it must be from 2 to 32768");
  EXPECT_EQ(error({.net_vps = -1}), "net_vps is -1; it must be from 0 to 1024");
  EXPECT_EQ(error({.io_vps = 1025}), "io_vps is 1025; it must be from 0 to 1024");
  EXPECT_EQ(error({.wait_vps = -2}), "wait_vps is -2; it must be from 0 to 1024");
  EXPECT_EQ(error({.spin = {.send = -1}}), "spin is -1; it must be from 0 to 1000000");
  EXPECT_EQ(error({.reactor = Reactor{9}}), "reactor is 9; it must be from 0 to 3");
  EXPECT_EQ(error({.cpu_vps = -1, .net_vps = 1}), "cpu_vps is -1; it must be from 0 to 1024");
}

TEST(RuntimeOptionsTest, TheVariableOverridesOnlyTheAutomaticChoice) {
  setenv("UK_REACTOR", "poll", 1);
  EXPECT_EQ(Runtime::Start({.cpu_vps = 1}).value()->reactor(), Reactor::kPoll);
  EXPECT_EQ(Runtime::Start({.reactor = Reactor::kEpoll}).value()->reactor(), Reactor::kEpoll);
  setenv("UK_REACTOR", "kqueue\n", 1);
  EXPECT_EQ(Runtime::Start().status().message(),
            "UK_REACTOR: \"kqueue\\n\" is not auto, io_uring, epoll or poll");
  setenv("UK_REACTOR", "", 1);
  EXPECT_NE(Runtime::Start({.cpu_vps = 1}).value()->reactor(), Reactor::kPoll);
  unsetenv("UK_REACTOR");
}

TEST(RuntimeOptionsTest, TheExampleRuns) {
  const uk::RuntimeOptions options{.cpu_vps = 2, .reactor = uk::Reactor::kEpoll, .wait_vps = 1};
  std::uint64_t served = 0;
  const absl::Status status = uk::Run(options, [&] {
    uk::Sleep(absl::Milliseconds(1));
    served = uk::Runtime::Current()->reactor_stats().wait_vps[0].waits;
  });
  EXPECT_EQ(status, absl::OkStatus());
  EXPECT_EQ(served, 1U);
  EXPECT_EQ(Runtime::Current(), nullptr);
  Scheduler::Start().value()->Run([] { EXPECT_EQ(Runtime::Current(), nullptr); }).IgnoreError();
}

}  // namespace
}  // namespace uk::test
