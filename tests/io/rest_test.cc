// Resting threads in the whole runtime: the rounds and stacks that a crowd takes.

#include <sys/socket.h>
#include <unistd.h>

#include <atomic>

#include "uk/reactor/testing/runtime_fixture.h"
#include "uk/reactor/testing/user_threads.h"
#include "uk/sched/testing/helpers.h"
#include "uk/syscalls/testing/expectations.h"
#include "uk/ukthreads.h"

namespace uk::test {
namespace {

using CrowdTest = RuntimeTest;
UK_ON_EVERY_RUNTIME(CrowdTest);

TEST_P(CrowdTest, ACrowdNeedsFewRoundsBesideASlowNeighbour) {
  if (GetParam().dedicated) GTEST_SKIP() << "a net_vp runs at a pace of its own";
  Run([] {
    constexpr int kCrowd = 450;
    std::vector<std::pair<Socket, Socket>> pairs(kCrowd);
    std::atomic<int> served{0};
    for (auto& pair : pairs) {
      pair = Socket::Pair().value();
      const auto thread = SpawnDetached({.cpu_vp = 0}, [&, rested = false]() mutable -> Turn<> {
        if (!std::exchange(rested, true)) return RestUntilReadable(pair.first);
        ++served;
        return kDone;
      });
      ASSERT_TRUE(thread.ok());
    }
    YieldUntil([] { return Total(*Scheduler::Current(), &CpuVpStats::rests) == kCrowd; });
    for (const auto& pair : pairs) ASSERT_EQ(send(pair.second.fd(), "x", 1, 0), 1);
    int rounds = 0;
    for (; served < kCrowd; ++rounds, Yield()) usleep(10'000);
    EXPECT_EQ(rounds, 1);
  });
}

TEST_P(CrowdTest, ManyConnectionsShareAFewStacks) {
  Run([] {
    constexpr int kConnections = 400;  // More than one poll reports.
    Listener listener = Listener::Listen("127.0.0.1:0").value();
    std::vector<Socket> clients;
    for (int i = 0; i < kConnections; ++i) {
      clients.push_back(Socket::Connect(listener.local_address()).value());
      ASSERT_TRUE(SpawnDetached(Echoing(listener.Accept().value())).ok());
    }
    for (int round = 0; round < 3; ++round) {
      for (const Socket& client : clients) ASSERT_EQ(send(client.fd(), "x", 1, 0), 1);
      for (Socket& client : clients) ASSERT_NO_FATAL_FAILURE(ExpectByte(client, 'x'));
    }
    const auto stacks_of_threads = [] {
      const Scheduler& scheduler = *Scheduler::Current();
      return scheduler.stats().stacks.in_use - Total(scheduler, &CpuVpStats::cached_stacks);
    };
    const Deadline give_up = kPatience;
    YieldUntil([&] { return stacks_of_threads() == 1 || give_up.HasPassed(); });
    EXPECT_FALSE(give_up.HasPassed());
  });
}

// On a fast enough machine, this is the load at which turns are batched and events gathered.
TEST_P(CrowdTest, NoRequestIsLostUnderHeavyLoadOrAfterIt) {
  Run([] {
    Listener listener = Listener::Listen("127.0.0.1:0").value();
    std::vector<Socket> clients;
    for (int i = 0; i < 150; ++i) {
      clients.push_back(Socket::Connect(listener.local_address()).value());
      ASSERT_TRUE(SpawnDetached(Echoing(listener.Accept().value())).ok());
    }
    RunThreads(std::ssize(clients), {}, [&](int i) { ExpectEchoes(clients[i], Scaled(100)); });
    for (Socket& client : clients) ExpectEchoes(client, 1);
  });
}

}  // namespace
}  // namespace uk::test
