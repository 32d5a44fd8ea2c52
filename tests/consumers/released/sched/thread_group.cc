#include "uk/sched/thread_group.h"

#include "check.h"

static void AwaitStop() {
  while (uk::CheckCancelled() == uk::WaitStatus::kOk) continue;
}

USER_THREAD_TEST(JoinWaitsForEveryChild) {
  int ran = 0;
  uk::ThreadGroup group;
  const absl::StatusOr<uk::ThreadRef> child = group.Spawn([&] { ++ran; });
  CHECK(child.ok() && std::as_const(group).size() == 1);
  CHECK(group.Spawn({.name = "second"}, [&] { ++ran; }).ok());
  CHECK(group.Join().ok() && ran == 2 && group.size() == 0);
}

USER_THREAD_TEST(JoinReportsWhatStoppedTheGroup) {
  uk::ThreadGroup failed;
  CHECK(failed.Spawn([] { return absl::NotFoundError(""); }).ok());
  CHECK(absl::IsNotFound(failed.Join()));

  uk::ThreadGroup cancelled;
  cancelled.Cancel();
  CHECK(cancelled.Spawn(AwaitStop).ok() && absl::IsCancelled(cancelled.Join()));

  uk::ThreadGroup late(absl::Microseconds(1));
  CHECK(late.Spawn(AwaitStop).ok() && absl::IsDeadlineExceeded(late.Join()));
}
