// Creators that wait at max_threads while their scheduler shuts down.

#include <atomic>
#include <memory>
#include <thread>

#include "uk/sched/testing/expect_error.h"
#include "uk/sched/testing/helpers.h"
#include "uk/sched/testing/scheduler_fixture.h"
#include "uk/sync/cancel_scope.h"

namespace uk::test {
namespace {

class AdmissionTest : public SchedulerTest {
 protected:
  AdmissionTest() { options.max_threads = 1; }

  absl::Status CreateOne(const ThreadOptions& how = {}) {
    return scheduler().SpawnDetached(how, [this] { ++ran; }).status();
  }

  // Creates a thread that takes no place.
  void StartOutsideTheLimit(const std::function<void()>& body) {
    ASSERT_TRUE(scheduler().SpawnDetached({.counts_to_max_threads = false}, body).ok());
  }

  std::atomic<int> ran = 0;
};
UK_ON_EVERY_SCHEDULER(AdmissionTest);

TEST_P(AdmissionTest, KernelThreadsGetThePlaceOfAThreadThatIsNeverResumed) {
  ASSERT_TRUE(CreateOne({.suspended = true}).ok());
  std::jthread patient([&] { EXPECT_TRUE(CreateOne().ok()); });
  std::jthread timed([&] { EXPECT_TRUE(CreateOne({.admission = absl::Hours(1)}).ok()); });
  ComputeUntil([&] { return scheduler().stats().threads == 3; });
  EXPECT_TRUE(absl::IsAborted(scheduler().Shutdown()));
  EXPECT_EQ(ran, 2);
}

TEST_P(AdmissionTest, OwnThreadIsRefusedAndMayStillResumeWhatItHolds) {
  StartOutsideTheLimit([&] {
    const ThreadRef first = *SpawnDetached({.suspended = true}, [&] { ++ran; });
    ExpectError(CreateOne(), absl::StatusCode::kFailedPrecondition, "shutting down");
    EXPECT_TRUE(first.Resume().ok());
  });
  EXPECT_TRUE(scheduler().Shutdown().ok());
  EXPECT_EQ(ran, 1);
}

TEST_P(AdmissionTest, OfCreatorsThatHoldEveryPlaceOnlyOneIsRefused) {
  options.max_threads = 3;
  std::atomic<int> refused = 0;
  const auto create = [&] { refused += absl::IsFailedPrecondition(CreateOne()); };
  Run([&] {
    std::vector<ThreadRef> creators(3);
    for (ThreadRef& creator : creators) creator = *SpawnDetached({.suspended = true}, create);
    for (const ThreadRef& creator : creators) EXPECT_TRUE(creator.Resume().ok());
  });
  EXPECT_EQ(refused, 1);
  EXPECT_EQ(ran, 2);
}

TEST_P(AdmissionTest, NobodyIsRefusedWhileACreatorIsSureToGiveUpItsPlace) {
  const auto by_option = [&] { return CreateOne({.admission = absl::Milliseconds(5)}); };
  const auto by_scope = [&] {
    const CancelScope scope(absl::Milliseconds(5));
    return CreateOne();
  };
  for (const auto& give_up : {std::function(by_option), std::function(by_scope)}) {
    Run([&] {
      ASSERT_TRUE(SpawnDetached([&] { EXPECT_TRUE(absl::IsResourceExhausted(give_up())); }).ok());
      StartOutsideTheLimit([&] { EXPECT_TRUE(CreateOne().ok()); });
    });
  }
  EXPECT_EQ(ran, 2);
}

TEST_P(AdmissionTest, NobodyIsRefusedWhileACancelledCreatorHasYetToRun) {
  for (int round = 0; round < Scaled(100); ++round) {
    Run([&] {
      const ThreadRef holder = *SpawnDetached([&] { EXPECT_TRUE(absl::IsCancelled(CreateOne())); });
      StartOutsideTheLimit([&] { EXPECT_TRUE(CreateOne().ok()); });
      StartOutsideTheLimit([holder] {
        Sleep(absl::Microseconds(200));
        holder.Cancel();
      });
    });
  }
}

}  // namespace
}  // namespace uk::test
