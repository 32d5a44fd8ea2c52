#include "uk/sync/wait_group.h"

#include "check.h"

static int Finish(uk::WaitGroup& group) {
  int tasks = 0;
  for (; group.Wait(uk::Deadline::Past()) == uk::WaitStatus::kTimedOut; ++tasks) group.Done();
  return tasks;
}

TEST(CountsTasks) {
  static constinit uk::WaitGroup none, three(3);
  CHECK(none.Wait() == uk::WaitStatus::kOk);
  none.Add();
  three.Add(2);
  CHECK(Finish(none) == 1 && Finish(three) == 5);
}
