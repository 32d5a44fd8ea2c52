// How each cpu_vp and reactive vp comes by its back end.

#include <gtest/gtest.h>
#include <linux/io_uring.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cstdlib>
#include <functional>
#include <string>

#include "uk/reactor/internal/io_wait.h"
#include "uk/reactor/runtime.h"
#include "uk/reactor/testing/fd_pair.h"
#include "uk/reactor/testing/runtime_fixture.h"
#include "uk/reactor/testing/syscall_hook.h"
#include "uk/reactor/testing/user_threads.h"

namespace {
std::function<int()> ring_error;  // For the next ring: 0 to grant it.
}  // namespace

extern "C" int __real_io_uring_queue_init_params(unsigned entries, void* ring, void* params);
extern "C" int __wrap_io_uring_queue_init_params(unsigned entries, void* ring, void* params) {
  if (const int error = ring_error ? ring_error() : 0; error != 0) return -error;
  return __real_io_uring_queue_init_params(entries, ring, params);
}

namespace uk::test {
namespace {

using Reactors = std::vector<Reactor>;

Reactors ReactorsOf(const std::vector<ReactorVpStats>& vps) {
  Reactors reactors;
  for (const ReactorVpStats& vp : vps) reactors.push_back(vp.reactor);
  return reactors;
}

void ExpectEachCpuVpToServeWaits(Runtime& runtime) {
  const auto wait = [] {
    const FdPair fds = FdPair::Pipe();
    const std::atomic<bool> closed{false};
    for (const bool fed : {false, true}) {
      if (fed) fds.Feed();
      internal::IoRequest request{.fd = fds.near, .flags = POLLIN};
      const Deadline deadline = fed ? kPatience : absl::Milliseconds(1);
      EXPECT_EQ(AwaitIo({&request, 1}, internal::kNetVp, {.deadline = deadline}, closed),
                fed ? WaitStatus::kOk : WaitStatus::kTimedOut);
      EXPECT_EQ(request.result > 0, fed);
    }
  };
  for (int vp = 0; vp < runtime.cpu_vp_count(); ++vp) {
    for (const bool migrate : {false, true}) {
      runtime.Spawn({.cpu_vp = vp, .migrate = migrate}, wait)->Join();
    }
  }
}

class ReactorChoiceTest : public testing::Test {
 protected:
  ReactorChoiceTest() { unsetenv("UK_REACTOR"); }

  void TearDown() override {
    ring_error = nullptr;
    EXPECT_EQ(CountDescriptors(), descriptors);
  }

  const int descriptors = CountDescriptors();
  std::function<bool()> refuses_epoll = [] { return false; };
  const SyscallHook hook{[this](const SystemCall& call) {
    return call.number == SYS_epoll_create1 && refuses_epoll() ? -EPERM : call.Run();
  }};
};

// Every other test leaves io_uring out if the runtime cannot have it. This one asks the kernel.
TEST_F(ReactorChoiceTest, TheRuntimeGetsARingWhereverTheKernelGrantsOne) {
  io_uring_params params{.flags = IORING_SETUP_SINGLE_ISSUER | IORING_SETUP_DEFER_TASKRUN};
  const FdPair ring(static_cast<int>(syscall(SYS_io_uring_setup, 8, &params)), -1);
  if (ring.near < 0 || syscall(SYS_io_uring_enter, ring.near, 0, 0, 0, nullptr, 0) < 0) {
    GTEST_SKIP() << "the kernel refuses every ring";
  }
  EXPECT_EQ(
      Runtime::Start({.cpu_vps = 1, .reactor = Reactor::kIoUring, .ring_entries = 8}).status(),
      absl::OkStatus());
}

TEST_F(ReactorChoiceTest, EachCpuVpTakesTheFirstBackEndThatItCanHave) {
  if (!HasIoUring()) GTEST_SKIP() << "the kernel refuses every ring";
  EXPECT_EQ(Runtime::Start({.cpu_vps = 1}).value()->fallback_reason(), "");
  ring_error = [] { return IsCpuVp(0) ? 0 : EPERM; };
  refuses_epoll = [] { return IsCpuVp(2); };
  const std::unique_ptr<Runtime> runtime = Runtime::Start({.cpu_vps = 3}).value();
  EXPECT_EQ(ReactorsOf(runtime->reactor_stats().cpu_vps),
            Reactors({Reactor::kIoUring, Reactor::kEpoll, Reactor::kPoll}));
  EXPECT_EQ(runtime->reactor(), Reactor::kIoUring);
  EXPECT_EQ(runtime->fallback_reason(),
            "cpu_vp 1 cannot use io_uring: io_uring_setup: Operation not permitted");
  ExpectEachCpuVpToServeWaits(*runtime);
}

TEST_F(ReactorChoiceTest, ARefusedRingGivesEpollAndAReasonOrElseAnError) {
  if (!HasIoUring()) GTEST_SKIP() << "the kernel refuses every ring";
  const std::pair<int, std::string> refusals[] = {
      {EPERM, "Operation not permitted"},
      {ENOSYS, "Function not implemented"},
      {EINVAL, "Invalid argument (it needs Linux 6.1)"},
      {ENOMEM, "Cannot allocate memory (raise ulimit -l, or lower ring_entries)"}};
  rlimit locked{};
  getrlimit(RLIMIT_MEMLOCK, &locked);
  for (const auto& refusal : refusals) {
    for (const int granted : {0, 1}) {
      // With too low a limit there is nothing to wait for.
      const bool lowers_limit = refusal.first == ENOMEM;
      if (lowers_limit && granted == 1) continue;
      const auto start = [&](Reactor reactor) {
        const rlimit lowered{lowers_limit ? 0 : locked.rlim_cur, locked.rlim_max};
        setrlimit(RLIMIT_MEMLOCK, &lowered);
        ring_error = [&] { return granted == 1 && IsCpuVp(0) ? 0 : refusal.first; };
        auto runtime = Runtime::Start({.cpu_vps = 2, .reactor = reactor});
        ring_error = nullptr;
        setrlimit(RLIMIT_MEMLOCK, &locked);
        return runtime;
      };
      const std::string reason = "cpu_vp " + std::to_string(granted) +
                                 " cannot use io_uring: io_uring_setup: " + refusal.second;
      EXPECT_EQ(start(Reactor::kIoUring).status().message(), reason);
      const std::unique_ptr<Runtime> runtime = start(Reactor::kAuto).value();
      EXPECT_EQ(runtime->fallback_reason(), reason);
      EXPECT_EQ(runtime->reactor(), granted == 1 ? Reactor::kIoUring : Reactor::kEpoll);
      EXPECT_EQ(runtime->reactor_stats().cpu_vps[1].reactor, Reactor::kEpoll);
    }
  }
}

TEST_F(ReactorChoiceTest, ANamedBackEndHasNoFallback) {
  ring_error = [] { return EINVAL; };
  refuses_epoll = [] { return !IsCpuVp(0); };
  EXPECT_EQ(Runtime::Start({.cpu_vps = 2, .reactor = Reactor::kIoUring}).status().message(),
            "cpu_vp 0 cannot use io_uring: io_uring_setup: Invalid argument (it needs Linux 6.1)");
  const absl::Status no_epoll = absl::PermissionDeniedError(
      "cpu_vp 1 cannot use epoll: epoll_create1: Operation not permitted");
  EXPECT_EQ(Runtime::Start({.cpu_vps = 2, .reactor = Reactor::kEpoll}).status(), no_epoll);
  setenv("UK_REACTOR", "epoll", 1);
  EXPECT_EQ(Runtime::Start({.cpu_vps = 2}).status(), no_epoll);
  unsetenv("UK_REACTOR");
}

TEST_F(ReactorChoiceTest, ReactiveVpsFallBackToPollUnlessABackEndIsNamed) {
  ring_error = [] { return ENOSYS; };
  for (const bool refuses : {false, true}) {
    refuses_epoll = [refuses] { return refuses; };
    const auto runtime = Runtime::Start({.cpu_vps = 1, .net_vps = 1, .io_vps = 1, .wait_vps = 1});
    const ReactorStats stats = runtime.value()->reactor_stats();
    for (const auto* kind : {&stats.cpu_vps, &stats.net_vps, &stats.io_vps, &stats.wait_vps}) {
      EXPECT_EQ(ReactorsOf(*kind), Reactors({refuses ? Reactor::kPoll : Reactor::kEpoll}));
    }
    ExpectEachCpuVpToServeWaits(**runtime);
  }
  for (const Reactor named : {Reactor::kIoUring, Reactor::kEpoll}) {
    EXPECT_EQ(Runtime::Start({.reactor = named, .wait_vps = 1}).status().message(),
              "cannot start wait_vp 0: epoll_create1: Operation not permitted");
  }
}

TEST_F(ReactorChoiceTest, ARingWorksWithoutAWatchSet) {
  if (!HasIoUring()) GTEST_SKIP() << "the kernel refuses every ring";
  refuses_epoll = [] { return true; };
  ExpectEachCpuVpToServeWaits(
      *Runtime::Start({.cpu_vps = 1, .reactor = Reactor::kIoUring}).value());
}

TEST_F(ReactorChoiceTest, ARingWaitsForLockedMemoryOnlyIfTheLimitAllowsIt) {
  if (!HasIoUring()) GTEST_SKIP() << "the kernel refuses every ring";
  const auto reason_after_three_refusals = [] {
    ring_error = [refusals = 3]() mutable { return refusals-- > 0 ? ENOMEM : 0; };
    return Runtime::Start({.cpu_vps = 1, .ring_entries = 8}).value()->fallback_reason();
  };
  EXPECT_EQ(reason_after_three_refusals(), "");

  rlimit limit{};
  ASSERT_EQ(getrlimit(RLIMIT_MEMLOCK, &limit), 0);
  const rlimit none{0, limit.rlim_max};
  ASSERT_EQ(setrlimit(RLIMIT_MEMLOCK, &none), 0);
  EXPECT_EQ(
      reason_after_three_refusals(),
      "cpu_vp 0 cannot use io_uring: io_uring_setup: Cannot allocate memory (raise ulimit -l, "
      "or lower ring_entries)");
  setrlimit(RLIMIT_MEMLOCK, &limit);
}

}  // namespace
}  // namespace uk::test
