// What a thread dump says of threads that wait for I/O. sched/thread_dump_test.cc has the rest.

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include "absl/strings/str_cat.h"
#include "uk/reactor/testing/runtime_fixture.h"
#include "uk/sched/testing/diagnostics.h"
#include "uk/sched/testing/scheduler_fixture.h"
#include "uk/syscalls/io.h"
#include "uk/syscalls/rest.h"

namespace uk::test {
namespace {

using testing::ContainsRegex;
using testing::HasSubstr;

using IoDumpTest = RuntimeTest;
UK_ON_EVERY_RUNTIME(IoDumpTest);

TEST_P(IoDumpTest, GivesTheDescriptorOfACallThatThenGoesOn) {
  const BlockingPipe pipe;
  auto reader = runtime().Spawn({.name = "reader", .migrate = true}, [&] {
    char byte = 0;
    return Read(pipe.read_end(), &byte, 1);
  });
  EXPECT_THAT(DumpOnceItHas("parked in read"),
              HasSubstr(absl::StrCat(", descriptor ", pipe.read_end(), "\n")));
  pipe.WriteByte();
  EXPECT_EQ(reader->Join(), 1);
}

TEST(DumpTest, SaysWhatARestingThreadWaitsFor) {
  const BlockingPipe pipe;
  RunAndCheckForLeaks(*Runtime::Start({.cpu_vps = 2}).value(), [&] {
    auto idler = Spawn({.name = "idler"}, [&](WaitStatus woken) -> Turn<> {
      if (woken != WaitStatus::kOk) return kDone;
      return RestUntilReadable(pipe.read_end(), absl::Hours(2));
    });
    Yield();
    EXPECT_THAT(EntryWith(DumpOnceItHas("resting"), "idler"),
                ContainsRegex(absl::StrCat("^1 thread resting until readable\n  \"idler\" #",
                                           idler->ref().id(), " on cpu_vp ., descriptor ",
                                           pipe.read_end(), ", 1h59m.* left\n?$")));
    idler->Cancel();
  });
}

}  // namespace
}  // namespace uk::test
