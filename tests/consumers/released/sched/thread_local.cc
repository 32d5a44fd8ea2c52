#include "uk/sched/thread_local.h"

#include "check.h"

namespace {

struct Counter {
  int count;
};

const uk::ThreadLocal<Counter> counter;

}  // namespace

TEST(EachThreadHasItsOwn) {
  counter->count = 1;
  released::RunOnUserThread([] { CHECK((*counter).count++ == 0 && counter->count == 1); });
  released::RunOnUserThread([] { CHECK(counter->count++ == 0); });
  CHECK(counter->count == 1);
}
