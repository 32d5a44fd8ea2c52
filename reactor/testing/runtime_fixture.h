// Runs a test on every back end, with and without dedicated reactive vps, on 1, 2 and 8 cpu_vps.
//
//   using RecvTest = uk::test::RuntimeTest;
//   UK_ON_EVERY_RUNTIME(RecvTest);
//
//   TEST_P(RecvTest, WaitsForData) {
//     Run([] { ... });
//   }

#ifndef UK_REACTOR_TESTING_RUNTIME_FIXTURE_H_
#define UK_REACTOR_TESTING_RUNTIME_FIXTURE_H_

#include <gtest/gtest.h>

#include <cstdint>
#include <functional>
#include <memory>
#include <ostream>
#include <string>
#include <vector>

#include "uk/reactor/runtime.h"
#include "uk/sync/testing/scale.h"

namespace uk::test {

struct RuntimeShape {
  Reactor reactor;
  int cpu_vps;
  bool dedicated;  // Two each of net_vps, io_vps and wait_vps.
};

std::ostream& operator<<(std::ostream& out, const RuntimeShape& shape);

// Whether a runtime can have a ring here.
bool HasIoUring();

// Those with io_uring are left out where the kernel refuses it.
std::vector<RuntimeShape> EveryRuntimeShape();

// How many the process has now. Descriptors of programs and libraries are left out: Abseil keeps
// one for each file that a backtrace has led into, and which those are depends on timing.
int CountDescriptors();
int CountKernelThreads();

std::string KernelThreadName();
// By the kernel thread's name, so it also works before the dispatcher has started.
bool IsCpuVp(int index);

using Counts = std::vector<std::uint64_t>;

// How many waits have begun on the caller's runtime: on each vp of one kind, or all those for I/O.
Counts Waits(std::vector<ReactorVpStats> ReactorStats::*kind);
std::uint64_t AllIoWaits();

class RuntimeTest : public testing::TestWithParam<RuntimeShape> {
 protected:
  RuntimeTest();

  int cpu_vps() const { return options.cpu_vps; }

  // Starts one from `options` at its first use.
  Runtime& runtime();

  // Runs `main` and destroys the runtime; the next use starts another. Fails on a leaked stack,
  // and times out on a thread that never ends.
  void Run(const std::function<void()>& main);

  // Fails on a leaked descriptor.
  void TearDown() override;

  RuntimeOptions options;

 private:
  const int descriptors_ = CountDescriptors();
  std::unique_ptr<Runtime> runtime_;
};

}  // namespace uk::test

#define UK_ON_EVERY_RUNTIME(suite)                                                            \
  INSTANTIATE_TEST_SUITE_P(Runtimes, suite, testing::ValuesIn(uk::test::EveryRuntimeShape()), \
                           testing::PrintToStringParamName())

#endif  // UK_REACTOR_TESTING_RUNTIME_FIXTURE_H_
