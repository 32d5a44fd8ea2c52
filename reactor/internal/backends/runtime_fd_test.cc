#include "uk/reactor/internal/backends/runtime_fd.h"

#include <fcntl.h>
#include <gtest/gtest.h>
#include <poll.h>
#include <sys/eventfd.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cerrno>

#include "uk/reactor/internal/backends/kernel_io.h"
#include "uk/reactor/testing/syscall_hook.h"

namespace uk::internal {
namespace {

bool IsOpen(int fd) { return fcntl(fd, F_GETFD) >= 0; }

// Returns the number.
int Open(RuntimeFd& fd) {
  EXPECT_EQ(fd.Open("eventfd", [] { return eventfd(0, 0); }), absl::OkStatus());
  return fd.get();
}

TEST(RuntimeFdTest, ClosesItsDescriptorOnce) {
  int number = -1;
  {
    RuntimeFd fd;
    number = Open(fd);
    EXPECT_TRUE(IsOpen(number));
  }
  EXPECT_FALSE(IsOpen(number));

  RuntimeFd fd;
  number = Open(fd);
  int closes = 0;
  const auto count_and_close = [&] {
    ++closes;
    close(number);
  };
  fd.CloseWith(count_and_close);
  fd.CloseWith(count_and_close);
  EXPECT_EQ(closes, 1);
  EXPECT_EQ(fd.get(), -1);
}

TEST(RuntimeFdTest, AFailedOpenNamesTheCallAndTheError) {
  RuntimeFd fd;
  EXPECT_EQ(fd.Open("timerfd_create", [] { return -EMFILE; }),
            absl::ResourceExhaustedError("timerfd_create: Too many open files"));
  EXPECT_EQ(fd.get(), -1);
  EXPECT_TRUE(IsOpen(Open(fd)));
}

TEST(RuntimeFdTest, AForkedChildLosesThemAllAndNothingElse) {
  RuntimeFd first;
  RuntimeFd closed;
  RuntimeFd last;
  const int numbers[] = {Open(first), Open(closed), Open(last)};
  closed.Close();
  const int programs_own = eventfd(0, 0);
  ASSERT_EQ(programs_own, numbers[1]);

  const pid_t child = fork();
  if (child == 0) {
    alarm(30);
    if (IsOpen(numbers[0]) || IsOpen(numbers[2])) _exit(1);
    if (first.get() != -1 || last.get() != -1) _exit(2);
    if (!IsOpen(programs_own)) _exit(3);
    _exit(IsOpen(Open(first)) ? 0 : 4);
  }
  int status = -1;
  ASSERT_EQ(waitpid(child, &status, 0), child);
  EXPECT_EQ(status, 0);
  EXPECT_TRUE(IsOpen(first.get()));
  EXPECT_TRUE(IsOpen(last.get()));
  close(programs_own);
}

TEST(EventFdTest, IsReadableFromASignalUntilAReset) {
  EventFd event;
  ASSERT_EQ(event.Open(), absl::OkStatus());
  EXPECT_EQ(fcntl(event.get(), F_GETFD), FD_CLOEXEC);
  event.Reset();  // It does not block.
  EXPECT_EQ(EventsNow(event.get(), POLLIN), 0);
  event.Signal();
  event.Signal();
  EXPECT_EQ(EventsNow(event.get(), POLLIN), POLLIN);
  event.Reset();
  EXPECT_EQ(EventsNow(event.get(), POLLIN), 0);
}

TEST(EventFdTest, InterruptedCallsAreMadeAgain) {
  EventFd event;
  ASSERT_EQ(event.Open(), absl::OkStatus());
  int calls = 0;
  const test::SyscallHook hook(
      [&](const test::SystemCall& call) { return ++calls % 3 != 0 ? -EINTR : call.Run(); });
  event.Signal();
  EXPECT_EQ(EventsNow(event.get(), POLLIN), POLLIN);
}

TEST(EventFdDeathTest, ASignalAfterTheProgramHasClosedItEndsTheProcess) {
  const auto close_and_signal = [] {
    EventFd own;
    own.Open().IgnoreError();
    close(own.get());
    own.Signal();
  };
  EXPECT_DEATH(close_and_signal(), "descriptor [0-9]+, which belongs to the runtime: Bad file");
}

}  // namespace
}  // namespace uk::internal
