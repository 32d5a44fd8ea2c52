// Boost.Context's and Boost.Fiber's side of the thread benchmarks.

#include <benchmark/benchmark.h>

#include <boost/context/fiber.hpp>
#include <boost/fiber/buffered_channel.hpp>
#include <boost/fiber/fiber.hpp>
#include <boost/fiber/operations.hpp>
#include <boost/fiber/pooled_fixedsize_stack.hpp>
#include <memory>
#include <utility>
#include <vector>

namespace {

namespace fibers = boost::fibers;

void Switch(benchmark::State& state) {
  using boost::context::fiber;
  fiber other([](fiber&& caller) -> fiber {
    for (;;) caller = std::move(caller).resume();
  });
  while (state.KeepRunningBatch(2)) other = std::move(other).resume();
}
BENCHMARK(Switch);

void Yield(benchmark::State& state) {
  const int64_t threads = state.range(0);
  bool done = false;
  std::vector<fibers::fiber> others;
  for (int64_t i = 1; i < threads; ++i) {
    others.emplace_back([&done] {
      while (!done) boost::this_fiber::yield();
    });
  }
  while (state.KeepRunningBatch(threads)) boost::this_fiber::yield();
  done = true;
  for (fibers::fiber& other : others) other.join();
}
BENCHMARK(Yield)->Arg(10);

// Pooled, unguarded stacks are Boost.Fiber's fastest.
void SpawnJoin(benchmark::State& state) {
  fibers::pooled_fixedsize_stack stacks;
  for (auto _ : state) fibers::fiber(std::allocator_arg, stacks, [] {}).join();
}
BENCHMARK(SpawnJoin);

void ChannelHandOff(benchmark::State& state) {
  // The smallest buffered channel holds one value.
  fibers::buffered_channel<int> ping(2);
  fibers::buffered_channel<int> pong(2);
  fibers::fiber partner([&] {
    for (int value; ping.pop(value) == fibers::channel_op_status::success;) pong.push(value);
  });
  while (state.KeepRunningBatch(2)) {
    ping.push(1);
    benchmark::DoNotOptimize(pong.value_pop());
  }
  ping.close();
  partner.join();
}
BENCHMARK(ChannelHandOff);

}  // namespace

BENCHMARK_MAIN();
