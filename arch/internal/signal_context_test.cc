#include "uk/arch/internal/signal_context.h"

#include <gtest/gtest.h>
#include <poll.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <ucontext.h>
#include <unistd.h>

#include <cerrno>
#include <csignal>
#include <cstdint>
#include <functional>
#include <utility>

#include "uk/arch/internal/sys.h"
#include "uk/arch/switch.h"

namespace uk::internal {
namespace {

// Handles one signal for as long as it lives.
class Handler {
 public:
  Handler(int signal, std::function<void(void* ucontext)> handle, int flags = 0) : signal_(signal) {
    handle_ = std::move(handle);
    struct sigaction action {};
    action.sa_sigaction = [](int, siginfo_t*, void* ucontext) { handle_(ucontext); };
    action.sa_flags = SA_SIGINFO | flags;
    EXPECT_EQ(sigaction(signal, &action, &before_), 0);
  }
  ~Handler() { sigaction(signal_, &before_, nullptr); }

 private:
  static inline std::function<void(void*)> handle_;
  const int signal_;
  struct sigaction before_ {};
};

struct Pipe {
  Pipe() { EXPECT_EQ(pipe(ends), 0); }
  ~Pipe() {
    for (const int end : ends) close(end);
  }
  void Fill() const { Sys(SYS_write, ends[1], "x", 1); }

  int ends[2];
};

greg_t* Registers(void* ucontext) { return static_cast<ucontext_t*>(ucontext)->uc_mcontext.gregs; }

alignas(16) char other_stack[256 << 10];
arch::Registers caller, callee;

void SwitchBack(void* /*unused*/) { arch::Switch(callee, caller); }

// The trap flag raises a signal after every instruction, up to the first of the other context.
TEST(SignalContext, KnowsEveryInstructionAtWhichASwitchIsOnTheOtherStack) {
  constexpr greg_t kTrapFlag = 0x100;
  callee = arch::MakeEntryFrame(other_stack + sizeof other_stack, SwitchBack, nullptr);
  const arch::Registers entry = callee;
  int outside_before = 0, half_way = 0, arrivals = 0;
  const Handler step(SIGTRAP, [&](void* ucontext) {
    greg_t* const registers = Registers(ucontext);
    registers[REG_EFL] |= kTrapFlag;
    if (InterruptedStackPointer(ucontext) != reinterpret_cast<std::uintptr_t>(entry.rsp)) {
      if (!InterruptedInSwitch(ucontext)) ++outside_before;
    } else if (registers[REG_RIP] != ToWord(entry.rip)) {
      ++half_way;
      EXPECT_TRUE(InterruptedInSwitch(ucontext));
    } else {
      ++arrivals;
      EXPECT_FALSE(InterruptedInSwitch(ucontext));
      registers[REG_EFL] &= ~kTrapFlag;
    }
  });
  std::raise(SIGTRAP);
  arch::Switch(caller, callee);
  EXPECT_GT(outside_before, 0);
  EXPECT_GT(half_way, 0);
  EXPECT_EQ(arrivals, 1);
}

// A context that has just been resumed stands at the end of its switch.
TEST(SignalContext, TheEndOfASwitchIsOutsideIt) {
  ucontext_t context{};
  Registers(&context)[REG_RAX] = Registers(&context)[REG_RIP] = 0x1000;
  EXPECT_FALSE(InterruptedInSwitch(&context));
}

// Polls an empty pipe with a signal pending, which only the poll lets in. The handler fills the
// pipe and asks for a repeat of the call, as `change` describes it. Returns the poll's result.
long InterruptedPoll(const std::function<void(SystemCallRegisters&)>& change) {
  const Pipe pipe;
  pollfd readable{.fd = pipe.ends[0], .events = POLLIN};
  timespec timeout{.tv_sec = 3600};
  sigset_t blocked, before;
  sigemptyset(&blocked);
  sigaddset(&blocked, SIGUSR1);
  pthread_sigmask(SIG_BLOCK, &blocked, &before);
  const long words[] = {ToWord(&readable), 1, ToWord(&timeout), ToWord(&before),
                        kKernelSigsetSize, 6};

  const Handler repeat(SIGUSR1, [&](void* ucontext) {
    pipe.Fill();
    SystemCallRegisters call{.number = SYS_ppoll};
    for (int i = 0; i < 6; ++i) call.words[i] = words[i];
    call.words[6] = InterruptedStackPointer(ucontext);
    call.words[7] = Registers(ucontext)[REG_RIP];
    change(call);
    RepeatIfInterrupted(call, ucontext);
  });
  std::raise(SIGUSR1);
  const long result = Sys(SYS_ppoll, words[0], words[1], words[2], words[3], words[4], words[5]);
  pthread_sigmask(SIG_SETMASK, &before, nullptr);
  return result;
}

TEST(SignalContext, RepeatsTheCallThatWasInterrupted) {
  EXPECT_EQ(InterruptedPoll([](SystemCallRegisters&) {}), 1);
}

TEST(SignalContext, RepeatsNoOtherCall) {
  EXPECT_EQ(InterruptedPoll([](SystemCallRegisters& call) { call.number = -1; }), -EINTR);
  for (int i = 0; i < 8; ++i) {
    EXPECT_EQ(InterruptedPoll([&](SystemCallRegisters& call) { ++call.words[i]; }), -EINTR) << i;
  }
}

TEST(SignalContext, RepeatsNoCallThatEndedOtherwise) {
  for (const int result : {0, 1, -EAGAIN}) {
    ucontext_t context{};
    Registers(&context)[REG_RAX] = result;
    RepeatIfInterrupted({.number = SYS_write}, &context);
    EXPECT_EQ(Registers(&context)[REG_RAX], result);
    EXPECT_EQ(Registers(&context)[REG_RIP], 0);
  }
}

TEST(SignalContext, WakingHandlerRunsOnTheSignalStackAndLetsAReadGoOn) {
  const stack_t signal_stack{.ss_sp = other_stack, .ss_size = sizeof other_stack};
  stack_t before;
  ASSERT_EQ(sigaltstack(&signal_stack, &before), 0);
  const Pipe pipe;
  int ticks = 0;
  stack_t in_handler{};
  const auto tick = [&](void* /*ucontext*/) {
    sigaltstack(nullptr, &in_handler);
    if (++ticks == 5) pipe.Fill();
  };
  const Handler handler(SIGALRM, tick, WakingHandlerFlags());
  const itimerval every_millisecond{{.tv_usec = 1000}, {.tv_usec = 1000}}, never{};
  setitimer(ITIMER_REAL, &every_millisecond, nullptr);
  char byte = 0;
  EXPECT_EQ(Sys(SYS_read, pipe.ends[0], &byte, 1), 1);
  setitimer(ITIMER_REAL, &never, nullptr);
  sigaltstack(&before, nullptr);
  EXPECT_EQ(in_handler.ss_flags, SS_ONSTACK);
}

}  // namespace
}  // namespace uk::internal
