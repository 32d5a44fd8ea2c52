// libc's names give libc's results, and suspend only the calling user thread.

#include <dlfcn.h>
#include <fcntl.h>
#include <netdb.h>
#include <pthread.h>
#include <sys/file.h>
#include <unistd.h>

#include <atomic>
#include <thread>

#include "uk/reactor/testing/runtime_fixture.h"
#include "uk/sched/offload.h"
#include "uk/sched/simulation.h"
#include "uk/sched/this_thread.h"
#include "uk/sched/thread.h"
#include "uk/sync/cancel_scope.h"
#include "uk/sync/event.h"
#include "uk/syscalls/io.h"
#include "uk/syscalls/testing/scenarios.h"
#include "uk/syscalls/testing/switches.h"

extern "C" {
ssize_t __read_chk(int fd, void* buffer, size_t size, size_t room);
ssize_t __pread_chk(int fd, void* buffer, size_t size, off_t offset, size_t room);
ssize_t __recv_chk(int fd, void* buffer, size_t size, size_t room, int flags);
ssize_t __recvfrom_chk(int fd, void* buffer, size_t size, size_t room, int flags, sockaddr* from,
                       socklen_t* from_size);
int __poll_chk(pollfd* fds, nfds_t count, int timeout, size_t room);
int __ppoll_chk(pollfd* fds, nfds_t count, const timespec* timeout, const sigset_t* mask,
                size_t room);
}

namespace uk::test {
namespace {

void RunScenariosOfBothLibraries(void (*together)(const Body&, const Body&)) {
  static std::atomic<int> checks;
  const std::string scratch = testing::TempDir();
  const Host host{together,
                  [](int line, long result, int error, long expected_result, int expected_error) {
                    ++checks;
                    EXPECT_EQ(result, expected_result) << "scenarios.cc:" << line;
                    EXPECT_EQ(error, expected_error) << "errno at scenarios.cc:" << line;
                  },
                  scratch.c_str()};
  static void* const loaded = dlopen("syscalls/testing/libscenarios64.so", RTLD_NOW);
  ASSERT_NE(loaded, nullptr) << dlerror();
  for (auto* run :
       {RunScenarios, reinterpret_cast<decltype(&RunScenarios)>(dlsym(loaded, "RunScenarios"))}) {
    checks = 0;
    run(host);
    EXPECT_GT(checks, 200);
  }
}

using InterposedTest = RuntimeTest;
UK_ON_EVERY_RUNTIME(InterposedTest);

TEST(KernelThreadTest, FortifiedCodeGetsLibcsResults) {
  RunScenariosOfBothLibraries([](const Body& first, const Body& second) {
    const std::jthread peer(second);
    first();
  });
}

TEST_P(InterposedTest, FortifiedCodeGetsTheSameResultsOnUserThreads) {
  Run([] {
    RunScenariosOfBothLibraries([](const Body& first, const Body& second) {
      const auto peer = Spawn(second);
      first();
    });
  });
}

TEST(KernelThreadTest, IoWorksBeforeMain) { EXPECT_TRUE(DidIoBeforeMain()); }

TEST(KernelThreadTest, CallsAreStillCancellationPoints) {
  Pair pair;
  pthread_t reader{};
  const auto read_for_ever = [](void* fd) -> void* {
    char byte = 0;
    ADD_FAILURE() << read(*static_cast<int*>(fd), &byte, 1);
    return nullptr;
  };
  ASSERT_EQ(pthread_create(&reader, nullptr, read_for_ever, pair.fds), 0);
  pthread_cancel(reader);
  void* result = nullptr;
  pthread_join(reader, &result);
  EXPECT_EQ(result, PTHREAD_CANCELED);
}

TEST(KernelThreadTest, ACancelScopeDoesNotReachLibc) {
  const CancelScope scope(Deadline::Past());
  const Deadline earliest = absl::Milliseconds(1);
  EXPECT_EQ(usleep(1000), 0);
  EXPECT_TRUE(earliest.HasPassed());
}

TEST(FortifyDeathTest, AnOverflowStillEndsTheProcess) {
  char buffer[4];
  pollfd items[2] = {{.fd = -1}, {.fd = -1}};
  const timespec no_wait{};
  const Body overflows[] = {
      [&] { __read_chk(-1, buffer, 5, sizeof buffer); },
      [&] { __pread_chk(-1, buffer, 5, 0, sizeof buffer); },
      [&] { __recv_chk(-1, buffer, 5, sizeof buffer, 0); },
      [&] { __recvfrom_chk(-1, buffer, 5, sizeof buffer, 0, nullptr, nullptr); },
      [&] { __poll_chk(items, 2, 0, sizeof items - 1); },
      [&] { __ppoll_chk(items, 2, &no_wait, nullptr, sizeof items - 1); },
  };
  for (const Body& overflow : overflows) {
    EXPECT_DEATH(OnOneCpuVp(overflow), "buffer overflow") << &overflow - overflows;
  }
}

TEST(SleepTest, EverySleepSuspendsAndCanBeCutShort) {
  OnOneCpuVp([] {
    const timespec hour{.tv_sec = 3600};
    timespec left{};
    const auto interrupted = [self = CurrentThread()](const Body& sleep) {
      const auto other = Spawn([&] { EXPECT_EQ(self.Signal(1), absl::OkStatus()); });
      sleep();
      EXPECT_EQ(TakeSignal(), 1);
    };
    interrupted([] { EXPECT_GT(sleep(3600), 3000U); });
    interrupted([] { EXPECT_TRUE(usleep(3'600'000'000) == -1 && errno == EINTR); });
    interrupted([&] { EXPECT_EQ(clock_nanosleep(CLOCK_REALTIME, 0, &hour, nullptr), EINTR); });
    interrupted([&] { EXPECT_TRUE(nanosleep(&hour, &left) == -1 && errno == EINTR); });
    EXPECT_TRUE(left.tv_sec > 3000 && left.tv_sec < 3600);
    CurrentThread().Cancel();
    EXPECT_TRUE(Switches([] { EXPECT_TRUE(usleep(1) == -1 && errno == ECANCELED); }));
  });
}

TEST_P(InterposedTest, ACancelledThreadCanLockWriteAndSyncALog) {
  Run([] {
    CurrentThread().Cancel();
    const int fd = open(testing::TempDir().c_str(), O_TMPFILE | O_WRONLY, 0600);
    const struct flock unlock { .l_type = F_UNLCK };
    EXPECT_EQ(flock(fd, LOCK_EX), 0);
    EXPECT_EQ(write(fd, "a", 1), 1);
    EXPECT_EQ(fsync(fd), 0);
    EXPECT_EQ(fcntl(fd, F_SETLKW, &unlock), 0);
    close(fd);
  });
}

TEST_P(InterposedTest, CloseAndDup2EndAWaitFromEitherKindOfThread) {
  Run([] {
    for (const int way : {0, 1, 2, 3}) {
      const Pair pair, other;
      const int fd = dup(pair.fds[0]);
      // Both are on this cpu_vp, where a new thread runs until it waits.
      auto reader = Spawn({.cpu_vp = CurrentCpuVp()}, [fd] {
        char byte = 0;
        return read(fd, &byte, 1) < 0 ? errno : 0;
      });
      Spawn({.cpu_vp = CurrentCpuVp()}, Yield)->Join();
      ASSERT_EQ(write(other.fds[1], "x", 1), 1);
      const auto end = [&] { EXPECT_GE(way % 2 == 0 ? close(fd) : dup2(other.fds[0], fd), 0); };
      way < 2 ? end() : Offload(end);
      EXPECT_EQ(reader->Join(), EBADF);
      if (way % 2 != 0) close(fd);
    }
  });
}

TEST_P(InterposedTest, Dup2NeverFailsTheWritersOfALogFile) {
  Run([] {
    const std::string path = testing::TempDir() + "/log";
    const int file = open(path.c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_APPEND, 0600);
    const int log = dup(file);
    std::vector<JoinHandle<>> writers(4);
    for (JoinHandle<>& writer : writers) {
      writer = *Spawn([log] {
        for (int i = 0; i < 25; ++i) EXPECT_EQ(write(log, "x", 1), 1);
      });
    }
    for (const JoinHandle<>& writer : writers) {
      while (writer.Wait(absl::Microseconds(20)) != WaitStatus::kOk) dup2(file, log);
    }
    EXPECT_EQ(lseek(file, 0, SEEK_END), 100);
    close(file);
    close(log);
  });
}

TEST(ModeTest, AChangeThroughAnyDuplicateIsSeenWithoutWaiting) {
  OnOneCpuVp([] {
    const Pair pair;
    const int twin = fcntl(pair.fds[0], F_DUPFD, 0);
    char byte = 0;
    for (const int changed : {pair.fds[0], twin}) {
      EXPECT_EQ(Read(pair.fds[0], &byte, 1, absl::Microseconds(100)), -1);
      fcntl(changed, F_SETFL, O_NONBLOCK);
      EXPECT_FALSE(Switches([&] { EXPECT_EQ(read(pair.fds[0], &byte, 1), -1); }));
      fcntl(changed, F_SETFL, 0);
    }
    close(twin);
  });
}

TEST(GetAddrInfoTest, SuspendsOnlyTheCaller) {
  static Event answered;
  SetResolver([](const char*) { return answered.Wait() == WaitStatus::kOk ? EAI_NONAME : 0; });
  OnOneCpuVp([] {
    const auto other = Spawn([] { answered.Set(); });
    addrinfo* found = nullptr;
    EXPECT_EQ(getaddrinfo("mock.invalid", nullptr, nullptr, &found), EAI_NONAME);
  });
}

TEST(GetAddrInfoTest, DoesNotRecurseWhereOffloadRunsInPlace) {
  SetResolver([](const char*) { return EAI_AGAIN; });
  const auto look_up = [] {
    addrinfo* found = nullptr;
    EXPECT_EQ(getaddrinfo("mock.invalid", nullptr, nullptr, &found), EAI_AGAIN);
    EXPECT_EQ(sleep(3600), 0U);  // In virtual time.
  };
  EXPECT_EQ(Simulate({}, look_up), absl::OkStatus());
}

}  // namespace
}  // namespace uk::test
