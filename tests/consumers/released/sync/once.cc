#include "uk/sync/once.h"

#include "check.h"

TEST(CallsUntilARoutineReturns) {
  static constinit uk::Once once;
  int calls = 0;
  try {
    once.Call([] { throw 10; });
  } catch (int thrown) {
    calls = thrown;
  }
  for (int i = 0; i < 2; ++i) once.Call([&] { ++calls; });
  CHECK(calls == 11);
}
