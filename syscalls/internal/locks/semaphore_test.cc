#include <fcntl.h>
#include <semaphore.h>
#include <sys/mman.h>

#include <csignal>
#include <list>

#include "uk/sync/testing/scale.h"
#include "uk/syscalls/internal/locks/room.h"
#include "uk/syscalls/testing/parties.h"
#include "uk/syscalls/testing/switches.h"

namespace uk::test {
namespace {

sem_t permits;

int Permits() {
  int count = -1;
  sem_getvalue(&permits, &count);
  return count;
}

class Handling {
 public:
  explicit Handling(void (*handler)(int)) {
    const struct sigaction action {
      { handler }
    };
    sigaction(SIGUSR1, &action, nullptr);
  }
  ~Handling() { signal(SIGUSR1, SIG_IGN); }
};

using SemaphoreTest = PartyTest;
UK_WITH_EVERY_PARTY(SemaphoreTest);

TEST_P(SemaphoreTest, PermitsGoToTheWaitersInTheOrderOfArrival) {
  OnTwoCpuVps([] {
    sem_init(&permits, 0, 0);
    std::list<Party> waiters;
    for (const Where where : {GetParam(), Where::kNeighbour, GetParam()}) {
      waiters.emplace_back(where, [] { EXPECT_EQ(sem_wait(&permits), 0); });
    }
    for (Party& waiter : waiters) {
      EXPECT_FALSE(waiter.ended());
      sem_post(&permits);
      EXPECT_EQ(sem_trywait(&permits), -1);
      waiter.Join();
    }
    sem_post(&permits);
    EXPECT_EQ(Permits(), 1);
  });
}

TEST_P(SemaphoreTest, ATimedWaitEndsAtItsTimeAndTakesNothing) {
  OnTwoCpuVps([] {
    sem_init(&permits, 0, 0);
    Party(GetParam(), [] {
      for (const clockid_t clock : {CLOCK_REALTIME, CLOCK_MONOTONIC}) {
        const timespec time = FromNow(absl::Milliseconds(2), clock);
        EXPECT_TRUE(sem_clockwait(&permits, clock, &time) == -1 && errno == ETIMEDOUT);
        EXPECT_TRUE(HasPassed(time, clock));
      }
    }).Join();
    sem_post(&permits);
    EXPECT_EQ(Permits(), 1);
  });
}

TEST_P(SemaphoreTest, ItMayBeFreedAsSoonAsAWaitHasReturned) {
  OnTwoCpuVps([] {
    for (int round = 0; round < 50; ++round) {
      void* const page = mmap(nullptr, 1, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANON, -1, 0);
      auto* const semaphore = static_cast<sem_t*>(page);
      sem_init(semaphore, 0, 0);
      const Party waiter(GetParam(), [&] {
        EXPECT_EQ(sem_wait(semaphore), 0);
        munmap(page, 1);
      });
      sem_post(semaphore);
    }
  });
}

TEST_P(SemaphoreTest, APostThatInterruptsTheHolderOfTheRoomIsCompletedByIt) {
  OnTwoCpuVps([] {
    sem_init(&permits, 0, 0);
    const Party waiter(GetParam(), [] { EXPECT_EQ(sem_wait(&permits), 0); });
    const internal::interpose::Room room(&permits, internal::interpose::Purpose::kPermit);
    sem_post(&permits);
    EXPECT_EQ(Permits(), 1);
  });
}

TEST(SemaphoreOnOneCpuVpTest, AWaiterThatBlocksItsCpuVpIsServedBeforeItsNeighbours) {
  OnOneCpuVp([] {
    sem_init(&permits, 0, 0);
    const auto pass_on = [] { EXPECT_EQ(sem_wait(&permits) + sem_post(&permits), 0); };
    const Party neighbour(Where::kNeighbour, pass_on);
    std::thread poster([cpu_vp = gettid()] {
      while (!WaitsOnFutex(cpu_vp)) sched_yield();
      sem_post(&permits);
    });
    flockfile(stderr);
    pass_on();
    funlockfile(stderr);
    poster.join();
  });
}

// The handlers land in the dispatchers, in switches, and in the semaphore's own calls.
TEST_P(SemaphoreTest, ASignalHandlerMayPostWhateverItInterrupts) {
  static std::atomic<int> posted;
  posted = 0;
  const Handling handling([](int) {
    ++posted;
    sem_post(&permits);
  });
  sem_init(&permits, 0, 1);
  OnTwoCpuVps([] {
    std::atomic<bool> done{false};
    std::atomic<int> kept{0};
    // They pass one permit round, and keep each that a handler adds.
    const auto pass_round = [&] {
      while (!done) {
        if (sem_wait(&permits) != 0) continue;
        Yield();
        int so_far = kept;
        if (so_far == posted || !kept.compare_exchange_strong(so_far, so_far + 1)) {
          sem_post(&permits);
        }
      }
    };
    const pthread_t cpu_vps[] = {pthread_self(), Spawn({.cpu_vp = 1}, pthread_self)->Join()};
    std::list<JoinHandle<>> neighbours;
    for (int i = 0; i < 3; ++i) neighbours.push_back(Spawn({.cpu_vp = 0}, pass_round).value());
    Party other(GetParam(), pass_round);
    std::thread([&] {
      for (int i = 0; i < Scaled(2000); ++i) {
        const bool to_party = i % 3 == 2 && GetParam() == Where::kKernelThread;
        pthread_kill(to_party ? other.kernel_thread() : cpu_vps[i % 2], SIGUSR1);
        usleep(10);
      }
    }).join();
    signal(SIGUSR1, SIG_IGN);
    done = true;
    for (int i = 0; i < 4; ++i) sem_post(&permits);
    neighbours.clear();
    other.Join();
    Spawn({.cpu_vp = 1}, [] {})->Join();  // No handler is still running there.
    EXPECT_GT(posted, 0);
    EXPECT_EQ(Permits() + kept, 1 + 4 + posted);
  });
}

TEST(SemaphoreOnKernelThreadsTest, AWaitIsEndedByAHandlerAndByCancellation) {
  const Handling handling([](int) {});
  OnOneCpuVp([] {
    sem_init(&permits, 0, 0);
    Party interrupted(Where::kKernelThread,
                      [] { EXPECT_TRUE(sem_wait(&permits) == -1 && errno == EINTR); });
    Party cancelled(Where::kKernelThread, [] { ADD_FAILURE() << sem_wait(&permits); });
    pthread_kill(interrupted.kernel_thread(), SIGUSR1);
    pthread_cancel(cancelled.kernel_thread());
    interrupted.Join();
    cancelled.Join();
    sem_post(&permits);
    EXPECT_EQ(Permits(), 1);
  });
}

TEST(LibcsSemaphoreTest, SharedAndNamedOnesWakeAnotherProcess) {
  void* const page = mmap(nullptr, 1, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANON, -1, 0);
  auto* const shared = static_cast<sem_t*>(page);
  sem_init(shared, 0, 0);  // Its memory has been a private one's.
  sem_init(shared, 1, 0);
  const std::string name = "/uk_test_" + std::to_string(getpid());
  sem_t* const named = sem_open(name.c_str(), O_CREAT | O_EXCL, 0600, 0);
  ASSERT_NE(named, SEM_FAILED);
  sem_unlink(name.c_str());
  OnOneCpuVp([&] {
    for (sem_t* const semaphore : {shared, named}) {
      const Party waiter(Where::kKernelThread, [&] { EXPECT_EQ(sem_wait(semaphore), 0); });
      EXPECT_TRUE(InChild([&] { return sem_post(semaphore) == 0; }));
    }
  });
  sem_close(named);
  munmap(page, 1);
}

}  // namespace
}  // namespace uk::test
