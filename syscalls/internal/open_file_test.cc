// Opening what may wait for another process.

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cstdlib>

#include "uk/reactor/testing/runtime_fixture.h"
#include "uk/reactor/testing/syscall_hook.h"
#include "uk/reactor/testing/user_threads.h"
#include "uk/sync/cancel_scope.h"
#include "uk/syscalls/io.h"
#include "uk/syscalls/testing/busy_pool.h"
#include "uk/syscalls/testing/shorthand.h"
#include "uk/syscalls/testing/stuck_calls.h"

namespace uk::test {
namespace {

using OpenTest = RuntimeTest;
UK_ON_EVERY_RUNTIME(OpenTest);

struct Fifo {
  Fifo() { EXPECT_EQ(mkfifo(path.c_str(), 0600), 0); }
  ~Fifo() { unlink(path.c_str()); }

  // Returns 0 or minus the error.
  long OpenAndClose(int flags) const {
    const int fd = Open(path.c_str(), flags, 0600);
    return fd < 0 ? -errno : Close(fd);
  }

  const std::string path = NewPath();
};

void ExpectEveryPairToMeet() {
  const Fifo fifos[4];
  std::vector<JoinHandle<long>> first;
  const int flags[] = {O_RDONLY, O_WRONLY, O_WRONLY | O_CREAT | O_TRUNC, O_RDONLY};
  for (int i = 0; i < 4; ++i)
    first.push_back(Begin([&, i] { return fifos[i].OpenAndClose(flags[i]); }));
  for (int i = 3; i >= 0; --i) {
    EXPECT_FALSE(first[i].ref().HasEnded());
    EXPECT_EQ(fifos[i].OpenAndClose(flags[i] == O_RDONLY ? O_WRONLY : O_RDONLY), 0);
    EXPECT_EQ(first[i].Join(), 0);
  }
}

TEST_P(OpenTest, FifosMeetTheirOtherEndsWhileThePoolIsBusy) {
  options.offload_threads = 1;
  Run([] {
    const BusyPool busy;
    ExpectEveryPairToMeet();
  });
}

TEST_P(OpenTest, FifosWhosePathsAreNotCachedDoNotHoldThePool) {
  options.offload_threads = 1;
  const SyscallHook hook(
      [](const SystemCall& call) { return call.number == SYS_openat2 ? -EAGAIN : call.Run(); });
  Run(ExpectEveryPairToMeet);
}

TEST_P(OpenTest, TheWaitForAFifosOtherEndCanBeCutShort) {
  Run([] {
    const Fifo fifo;
    for (const int flags : {O_RDONLY, O_WRONLY}) {
      JoinHandle<long> opener = Begin([&] { return fifo.OpenAndClose(flags); });
      opener.Cancel();
      EXPECT_EQ(opener.Join(), -ECANCELED);
      opener = Begin([&] { return fifo.OpenAndClose(flags); });
      EXPECT_EQ(opener.ref().Signal(1), absl::OkStatus());
      EXPECT_EQ(opener.Join(), -EINTR);
      const CancelScope scope(kBrief);
      EXPECT_EQ(fifo.OpenAndClose(flags), -ETIMEDOUT);
    }
    EXPECT_EQ(fifo.OpenAndClose(O_WRONLY | O_NONBLOCK), -ENXIO) << "no reader is left";
  });
}

TEST_P(OpenTest, ThreadSelfIsTheCallersKernelThread) {
  Run([] {
    const Ends file(Open("/proc/thread-self/stat", O_RDONLY), -1);
    EXPECT_EQ(std::atoi(Drain(file.near).c_str()), gettid());
    EXPECT_EQ(OrError(Open("/proc/thread-selfish", O_RDONLY)), -ENOENT);
    EXPECT_EQ(OrError(Open(nullptr, O_WRONLY | O_CREAT)), -EFAULT);
  });
}

TEST_P(OpenTest, APathThatIsNotMappedIsAnError) {
  for (const bool sandboxed : {false, true}) {
    const SyscallHook hook([&](const SystemCall& call) {
      return sandboxed && call.number == SYS_openat2 ? -EPERM : call.Run();
    });
    Run([] {
      for (const int flags : {O_RDONLY, O_NONBLOCK, O_PATH, O_WRONLY | O_TMPFILE}) {
        EXPECT_EQ(OrError(Open(reinterpret_cast<const char*>(4096), flags)), -EFAULT);
      }
    });
  }
}

}  // namespace
}  // namespace uk::test
