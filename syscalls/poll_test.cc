// uk::Poll on descriptors that a back end must not or cannot watch in its usual way.

#include <fcntl.h>
#include <sched.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/mount.h>

#include <atomic>

#include "uk/reactor/testing/syscall_hook.h"
#include "uk/syscalls/io.h"
#include "uk/syscalls/rest.h"
#include "uk/syscalls/testing/child.h"
#include "uk/syscalls/testing/ends.h"

namespace uk::test {
namespace {

enum class Waiter { kPlain, kMigrating, kResting };
constexpr Waiter kWaiters[] = {Waiter::kPlain, Waiter::kMigrating, Waiter::kResting};

int AddTo(int set, int fd) {
  epoll_event event{.events = EPOLLIN};
  return epoll_ctl(set, EPOLL_CTL_ADD, fd, &event) == 0 ? 0 : errno;
}

Ends SetOf(int fd) {
  Ends set(epoll_create1(EPOLL_CLOEXEC), -1);
  EXPECT_EQ(AddTo(set.near, fd), 0);
  return set;
}

class PollTest : public RuntimeTest {
 protected:
  // Returns once the thread waits. Its result is the events that it got.
  static JoinHandle<int> Await(Waiter waiter, int fd, short events = POLLIN) {
    const std::uint64_t waits = AllIoWaits();
    const auto poll = [=] {
      pollfd item{.fd = fd, .events = events};
      const Deadline patience = kPatience;
      return Poll(&item, 1, patience) == 1 && !patience.HasPassed() ? item.revents : -errno;
    };
    const auto rest = [=, rested = false](WaitStatus woken) mutable -> Turn<int> {
      if (std::exchange(rested, true)) return woken == WaitStatus::kOk ? POLLIN : 0;
      return RestUntilReadable(fd, kPatience);
    };
    JoinHandle<int> thread =
        (waiter == Waiter::kResting ? Spawn(rest)
                                    : Spawn({.migrate = waiter == Waiter::kMigrating}, poll))
            .value();
    while (AllIoWaits() == waits && thread.Wait(absl::Microseconds(10)) != WaitStatus::kOk) {
    }
    return thread;
  }
};
UK_ON_FEW_RUNTIMES(PollTest);

// The kernel lets only 500 nested sets share a file.
TEST_P(PollTest, AnyNumberOfThreadsCanWaitOnSetsThatShareADescriptor) {
  Run([] {
    for (const Waiter waiter : kWaiters) {
      const Ends shared(eventfd(0, EFD_CLOEXEC), -1);
      std::vector<Ends> sets;
      std::vector<JoinHandle<int>> threads;
      for (int i = 0; i < 520; ++i) {
        sets.push_back(SetOf(shared.near));
        threads.push_back(Await(waiter, sets.back().near));
      }
      eventfd_write(shared.near, 1);
      for (JoinHandle<int>& thread : threads) ASSERT_EQ(thread.Join(), POLLIN);
    }
  });
}

TEST_P(PollTest, TheProgramCanNestSetsToTheFullDepthWhileTheyAreWaitedOn) {
  Run([] {
    for (const Waiter waiter : kWaiters) {
      const Ends event(eventfd(0, EFD_CLOEXEC), -1);
      // Each new set goes under those that are waited on already.
      std::vector<Ends> sets;
      sets.emplace_back(epoll_create1(EPOLL_CLOEXEC), -1);
      JoinHandle<int> early = Await(waiter, sets[0].near);
      for (int depth = 1; depth < 5; ++depth) {
        sets.emplace_back(epoll_create1(EPOLL_CLOEXEC), -1);
        EXPECT_EQ(AddTo(sets[depth - 1].near, sets[depth].near), 0) << depth;
      }
      EXPECT_EQ(AddTo(sets.back().near, event.near), 0);
      JoinHandle<int> late = Await(waiter, sets[0].near);
      eventfd_write(event.near, 1);
      EXPECT_EQ(early.Join(), POLLIN);
      EXPECT_EQ(late.Join(), POLLIN);
    }
  });
}

TEST_P(PollTest, ItDoesNotFailWhenNothingCanWatchADescriptor) {
  std::atomic<int> refusals{-1};
  const SyscallHook hook([&](const SystemCall& call) -> long {
    // Poll's own look is at the one descriptor.
    const bool watches =
        call.number == SYS_epoll_ctl || (call.number == SYS_ppoll && call.arguments[1] > 1);
    if (refusals < 0 || !watches) return call.Run();
    ++refusals;
    return -ENOMEM;
  });
  Run([&] {
    const Ends ends = PipeEnds();
    refusals = 0;
    pollfd item{.fd = ends.near, .events = POLLIN};
    EXPECT_EQ(Poll(&item, 1, absl::Milliseconds(5)), 0);
    JoinHandle<long> poller = Begin([&] { return Poll(&item, 1); });
    EXPECT_EQ(write(ends.far, "a", 1), 1);
    EXPECT_EQ(poller.Join(), 1);
    EXPECT_GT(refusals.exchange(-1), 0);
  });
}

// Only the first who asks is told of a change to the mounts.
TEST_P(PollTest, AnEventThatIsReportedOnlyOnceReachesTheCaller) {
  constexpr int kNoNamespace = 77;
  const auto main = [] {
    for (const Waiter waiter : {Waiter::kPlain, Waiter::kMigrating}) {
      const Ends mounts(open("/proc/self/mounts", O_RDONLY), -1);
      JoinHandle<int> thread = Await(waiter, mounts.near, POLLPRI);
      ASSERT_EQ(mount("none", testing::TempDir().c_str(), "tmpfs", 0, nullptr), 0);
      EXPECT_EQ(thread.Join(), POLLPRI | POLLERR);
    }
  };
  const int status = StatusOfChild([&] {
    if ((unshare(CLONE_NEWNS) != 0 && unshare(CLONE_NEWNS | CLONE_NEWUSER) != 0) ||
        mount(nullptr, "/", nullptr, MS_REC | MS_PRIVATE, nullptr) != 0) {
      _exit(kNoNamespace);
    }
    Run(main);
  });
  if (WEXITSTATUS(status) == kNoNamespace) GTEST_SKIP() << "it needs a mount namespace of its own";
  EXPECT_EQ(status, 0);
}

}  // namespace
}  // namespace uk::test
