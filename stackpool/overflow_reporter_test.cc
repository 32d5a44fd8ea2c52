#include "uk/stackpool/overflow_reporter.h"

#include <gtest/gtest.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

#include <csignal>
#include <thread>

#include "uk/arch/switch.h"
#include "uk/stackpool/stack_pool.h"

namespace uk {
namespace {

constexpr char kReport[] =
    R"(stack overflow in thread "parser" \(stack size 65536 bytes, 64 KiB\))";
const testing::KilledBySignal kSegfault(SIGSEGV);

RunningStack running;
RunningStack Describe(void* /*unused*/) { return running; }

// NOLINTNEXTLINE(misc-no-recursion)
void Recurse(void* depth) {
  volatile char frame[200];
  frame[0] = 1;
  if (frame[0] == 1) Recurse(depth);
  frame[1] = 1;
}

// Touches only the far end of its frame.
__attribute__((no_sanitize("address", "thread", "undefined"))) void Leap(void* /*unused*/) {
  [[maybe_unused]] volatile char frame[64 << 10];
  frame[0] = 1;
  _exit(1);
}

// Runs `function` on the lowest `room` bytes of a guarded stack. It is expected not to return.
void RunOnStack(StackGuard guard, std::size_t room, void (*function)(void*)) {
  const auto pool = StackPool::Create({.stack_size = 64 << 10, .guard = guard}).value();
  pool->Acquire().IgnoreError();  // A neighbour to fall into, were the guard too small.
  running = {pool->Acquire().value(), "parser"};
  const OverflowReporter reporter(Describe, nullptr);
  arch::Registers caller;
  arch::Switch(caller, arch::MakeEntryFrame(running.stack.data() + room, function, nullptr));
}

volatile char* forbidden = nullptr;

void Fault(void* /*unused*/ = nullptr) { *forbidden = 1; }

struct sigaction Handle(void (*handler)(int, siginfo_t*, void*), int flags = 0) {
  struct sigaction action {
  }, before{};
  action.sa_sigaction = handler;
  action.sa_flags = SA_SIGINFO | flags;
  sigaction(SIGSEGV, &action, &before);
  return before;
}

void ExitWith42(int /*signal*/, siginfo_t* info, void* /*ucontext*/) {
  _exit(info->si_addr == forbidden ? 42 : 1);
}

class OverflowDeathTest : public testing::Test {
 protected:
  void SetUp() override {
    const rlimit no_core{};
    setrlimit(RLIMIT_CORE, &no_core);
    forbidden = static_cast<char*>(mmap(nullptr, 1, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0));
  }
  void TearDown() override { munmap(const_cast<char*>(forbidden), 1); }
};

TEST_F(OverflowDeathTest, RecursionIsReported) {
  for (const StackGuard guard : {StackGuard::kAuto, StackGuard::kMprotect}) {
    EXPECT_EXIT(RunOnStack(guard, 64 << 10, Recurse), kSegfault, kReport);
  }
}

TEST_F(OverflowDeathTest, OneLargeFrameFromAlmostFullIsReported) {
  for (const StackGuard guard : {StackGuard::kAuto, StackGuard::kMprotect}) {
    EXPECT_EXIT(RunOnStack(guard, 256, Leap), kSegfault, kReport);
  }
}

TEST_F(OverflowDeathTest, IsReportedOnAnyKernelThreadAndPastAnEarlierHandler) {
  const auto overflow = [] {
    Handle(ExitWith42);
    const OverflowReporter on_main_thread(Describe, nullptr);
    std::thread(RunOnStack, StackGuard::kAuto, 64 << 10, Recurse).join();
  };
  EXPECT_EXIT(overflow(), kSegfault, kReport);
}

TEST_F(OverflowDeathTest, OtherFaultReachesTheEarlierHandler) {
  EXPECT_EXIT((Handle(ExitWith42), RunOnStack(StackGuard::kAuto, 64 << 10, Fault)),
              testing::ExitedWithCode(42), "^$");
}

TEST_F(OverflowDeathTest, OtherFaultWithNoHandlerKillsSilently) {
  EXPECT_EXIT((std::signal(SIGSEGV, SIG_DFL), RunOnStack(StackGuard::kAuto, 64 << 10, Fault)),
              kSegfault, "^$");
}

TEST_F(OverflowDeathTest, OneShotHandlerRunsOnce) {
  const auto fault = [] {
    Handle([](int, siginfo_t*, void*) { std::fputs("once", stderr); }, SA_RESETHAND);
    const OverflowReporter reporter(Describe, nullptr);
    Fault();
  };
  EXPECT_EXIT(fault(), kSegfault, "^once$");
}

TEST_F(OverflowDeathTest, LaterHandlerThatPassesFaultsOnMakesNoLoop) {
  static struct sigaction beneath;
  const auto fault = [] {
    Handle(ExitWith42);
    {
      const OverflowReporter first(Describe, nullptr);
      beneath = Handle([](int signal, siginfo_t* info, void* ucontext) {
        beneath.sa_sigaction(signal, info, ucontext);
      });
    }
    const OverflowReporter second(Describe, nullptr);
    Fault();
  };
  EXPECT_EXIT(fault(), testing::ExitedWithCode(42), "");
}

TEST_F(OverflowDeathTest, OwnHandlerPutBackLaterMakesNoLoop) {
  const auto fault = [] {
    Handle(ExitWith42);
    struct sigaction ours {};
    {
      const OverflowReporter first(Describe, nullptr);
      ours = Handle([](int, siginfo_t*, void*) { _exit(1); });
    }
    sigaction(SIGSEGV, &ours, nullptr);
    const OverflowReporter second(Describe, nullptr);
    Fault();
  };
  EXPECT_EXIT(fault(), testing::ExitedWithCode(42), "");
}

TEST_F(OverflowDeathTest, EarlierHandlerMayRepairTheFaultAndIsRestored) {
  constexpr auto kRepair =
      +[](int, siginfo_t* info, void*) { mprotect(info->si_addr, 1, PROT_READ | PROT_WRITE); };
  const struct sigaction original = Handle(kRepair);
  stack_t before{}, after{};
  sigaltstack(nullptr, &before);
  {
    const OverflowReporter outer(Describe, nullptr), inner(Describe, nullptr);
    Fault();
  }
  EXPECT_EQ(*forbidden, 1);
  sigaltstack(nullptr, &after);
  EXPECT_EQ(after.ss_flags, before.ss_flags);
  struct sigaction left {};
  sigaction(SIGSEGV, &original, &left);
  EXPECT_EQ(left.sa_sigaction, kRepair);
}

}  // namespace
}  // namespace uk
