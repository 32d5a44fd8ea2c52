#include "uk/context/context.h"

#include <gtest/gtest.h>
#include <unistd.h>
#include <unwind.h>

#include <algorithm>
#include <array>
#include <cfenv>
#include <cstring>
#include <exception>
#include <functional>
#include <thread>
#include <vector>

namespace uk {
namespace {

constexpr std::size_t kStackSize = 256 << 10;

struct Squares {
  uk::Context caller, self;
  int value = 0;
};

uk::Context& Generate(void* argument) {
  Squares& squares = *static_cast<Squares*>(argument);
  for (int i = 1; i <= 3; ++i) {
    squares.value = i * i;
    uk::Context::Switch(squares.self, squares.caller);
  }
  squares.value = 0;
  return squares.caller;
}

TEST(Context, RunsAGenerator) {
  std::vector<int> seen;
  std::vector<std::byte> stack(256 << 10);
  Squares squares;
  squares.self.Prepare(stack, Generate, &squares);
  do {
    uk::Context::Switch(squares.caller, squares.self);
    seen.push_back(squares.value);
  } while (squares.value != 0);
  EXPECT_EQ(seen, (std::vector{1, 4, 9, 0}));
}

// Runs a function in a context, on a stack full of rubbish.
class Coroutine {
 public:
  explicit Coroutine(std::function<void(Coroutine&)> body) : body_(std::move(body)) { Restart(); }

  void Restart() {
    std::memset(stack_.data(), 0xa5, stack_.size());
    context.Prepare(stack_, Run, this);
  }
  [[gnu::always_inline]] void Resume() { Context::Switch(caller_, context); }
  [[gnu::always_inline]] void Suspend() { Context::Switch(context, caller_); }

  // The thread is made while the caller's lives, so their thread-local addresses differ.
  void ResumeOnAnotherKernelThread() {
    std::thread([this] { Resume(); }).join();
  }

  bool OnStack(const void* address) const {
    return address >= stack_.data() && address < stack_.data() + stack_.size();
  }

 private:
  static Context& Run(void* argument) {
    auto& self = *static_cast<Coroutine*>(argument);
    self.body_(self);
    return self.caller_;
  }

  std::function<void(Coroutine&)> body_;
  std::vector<std::byte> stack_{kStackSize};
  Context caller_;

 public:
  Context context;  // Last, so that it goes before its stack.
};

TEST(Context, CanBePreparedAgainAfterItHasEnded) {
  int runs = 0;
  Coroutine coroutine([&](Coroutine&) { ++runs; });
  for (int i = 0; i < 100; ++i) {
    coroutine.Resume();
    coroutine.Restart();
  }
  EXPECT_EQ(runs, 100);
}

TEST(Context, SwitchingToItselfChangesNothing) {
  Context self;
  errno = EDOM;
  for (int i = 0; i < 2; ++i) Context::Switch(self, self);
  EXPECT_EQ(errno, EDOM);
}

TEST(Context, StackOfAnAbandonedContextCanBeReused) {
  std::vector<std::byte> stack(kStackSize);
  for (int i = 0; i < 2; ++i) {
    std::fill(stack.begin(), stack.end(), std::byte{1});
    Squares squares;
    squares.self.Prepare(stack, Generate, &squares);
    Context::Switch(squares.caller, squares.self);
    EXPECT_EQ(squares.value, 1);
  }
}

TEST(Errno, IsKeptPerContext) {
  std::array<int, 2> seen{-1, -1};
  Coroutine coroutine([&](Coroutine& self) {
    seen[0] = errno;
    close(-1);
    self.Suspend();
    seen[1] = errno;
  });
  errno = EDOM;
  coroutine.Resume();
  EXPECT_EQ(errno, EDOM);
  errno = ERANGE;
  coroutine.Resume();
  EXPECT_EQ(errno, ERANGE);
  EXPECT_EQ(seen, (std::array{0, EBADF}));
}

TEST(Errno, FollowsAContextToAnotherKernelThread) {
  std::array<int, 3> seen{};
  Coroutine coroutine([&](Coroutine& self) {
    errno = EDOM;
    self.Suspend();
    seen[0] = errno;
    errno = 0;
    close(-1);
    seen[1] = errno;
    self.Suspend();
    seen[2] = errno;
  });
  coroutine.Resume();
  coroutine.ResumeOnAnotherKernelThread();
  errno = ERANGE;
  coroutine.Resume();
  EXPECT_EQ(errno, ERANGE);
  EXPECT_EQ(seen, (std::array{EDOM, EBADF, EBADF}));
}

bool NoExceptionInSight() { return !std::current_exception() && std::uncaught_exceptions() == 0; }

// Interleaves two runs of `body`, which suspends once and throws its number, and moves one of them.
void ExpectOwnExceptions(void (*body)(Coroutine&, int)) {
  std::array<int, 2> caught{};
  const auto catching = [&](int number) {
    return [&caught, body, number](Coroutine& self) {
      try {
        body(self, number);
      } catch (int thrown) {
        caught[number - 1] = thrown;
      }
      EXPECT_TRUE(NoExceptionInSight());
    };
  };
  Coroutine first(catching(1)), second(catching(2));
  Coroutine bystander([](Coroutine&) { EXPECT_TRUE(NoExceptionInSight()); });
  first.Resume();
  second.Resume();
  EXPECT_TRUE(NoExceptionInSight());
  bystander.Resume();
  first.Resume();
  second.ResumeOnAnotherKernelThread();
  EXPECT_TRUE(NoExceptionInSight());
  EXPECT_EQ(caught, (std::array{1, 2}));
}

TEST(Exceptions, AreRethrownByTheContextThatCaughtThem) {
  ExpectOwnExceptions([](Coroutine& self, int number) {
    try {
      throw number;
    } catch (...) {
      self.Suspend();
      throw;
    }
  });
}

TEST(Exceptions, SurviveASwitchDuringUnwinding) {
  struct SuspendsWhenDestroyed {
    ~SuspendsWhenDestroyed() {
      self.Suspend();
      EXPECT_EQ(std::uncaught_exceptions(), 1);
    }
    Coroutine& self;
  };
  ExpectOwnExceptions([](Coroutine& self, int number) {
    const SuspendsWhenDestroyed guard{self};
    throw number;
  });
}

TEST(Exceptions, OfTheCallerAreHiddenFromANewContext) {
  Coroutine coroutine([](Coroutine&) { EXPECT_TRUE(NoExceptionInSight()); });
  try {
    throw 1;
  } catch (int) {
    coroutine.Resume();
    EXPECT_THROW(throw, int);
  }
}

[[gnu::noinline]] double Third() {
  volatile double one = 1, three = 3;
  volatile double third = one / three;
  return third;
}

TEST(FloatingPoint, ValuesSurviveASwitch) {
  const auto sum = [](double step, auto between) {
    double a = step, b = 1, c = 2;
    for (int i = 0; i < 10; ++i) {
      between();
      a += b / 2, b += c / 4, c += a / 8;
    }
    return a + b + c;
  };
  double inside = 0;
  Coroutine coroutine([&](Coroutine& self) { inside = sum(-Third(), [&] { self.Suspend(); }); });
  const double outside = sum(Third(), [&] { coroutine.Resume(); });
  coroutine.Resume();
  EXPECT_EQ(inside, sum(-Third(), [] {}));
  EXPECT_EQ(outside, sum(Third(), [] {}));
}

TEST(RoundingMode, BelongsToTheContextThatOptsIn) {
  const double nearest = Third();
  const auto expect_default = [&] {
    EXPECT_EQ(std::fegetround(), FE_TONEAREST);  // Reads the x87 unit; Third uses SSE.
    EXPECT_EQ(Third(), nearest);
  };
  Coroutine upward([&](Coroutine& self) {
    self.context.OwnFloatControl();
    std::fesetround(FE_UPWARD);
    for (int i = 0; i < 2; ++i) {
      self.Suspend();
      EXPECT_EQ(std::fegetround(), FE_UPWARD);
      EXPECT_GT(Third(), nearest);
    }
  });
  Coroutine other([&](Coroutine&) { expect_default(); });
  upward.Resume();
  expect_default();
  other.Resume();
  upward.ResumeOnAnotherKernelThread();
  upward.Resume();
  expect_default();
}

TEST(ContextDeathTest, PreparingWithoutAStackIsCaught) {
  EXPECT_DEATH(Context().Prepare({}, Generate, nullptr), "bytes of stack, and was given 0");
}

#ifndef NDEBUG
TEST(ContextDeathTest, ChangingSharedModesIsCaught) {
  // After a plain fork, ThreadSanitizer no longer sees that a switch orders two contexts.
  GTEST_FLAG_SET(death_test_style, "threadsafe");
  Coroutine coroutine([](Coroutine&) { std::fesetround(FE_UPWARD); });
  EXPECT_DEATH(coroutine.Resume(), "floating-point modes");
}

TEST(ContextDeathTest, SwitchingToAnEmptyContextIsCaught) {
  Context from, empty;
  EXPECT_DEATH(Context::Switch(from, empty), "empty context");
}
#endif

bool InEntryFrame(void* address) {
  return _Unwind_FindEnclosingFunction(address) == reinterpret_cast<void*>(&uk_arch_entry);
}

_Unwind_Reason_Code AddFrame(_Unwind_Context* frame, void* argument) {
  auto& frames = *static_cast<std::vector<void*>*>(argument);
  if (const _Unwind_Ptr address = _Unwind_GetIP(frame); address != 0) {
    frames.push_back(reinterpret_cast<void*>(address));
  }
  return frames.size() < 100 ? _URC_NO_REASON : _URC_NORMAL_STOP;
}

TEST(Unwinding, ByTablesStopsAtTheEntryFrame) {
  std::vector<void*> frames;
  Coroutine coroutine(
      [&](Coroutine&) { EXPECT_EQ(_Unwind_Backtrace(AddFrame, &frames), _URC_END_OF_STACK); });
  coroutine.Resume();
  ASSERT_GE(frames.size(), 3);
  EXPECT_TRUE(InEntryFrame(frames.back()));
}

#ifndef UK_NO_FRAME_POINTERS
TEST(Unwinding, ByFramePointersStopsAtTheEntryFrame) {
  void* outermost = nullptr;
  Coroutine coroutine([&](Coroutine& self) {
    for (auto* frame = static_cast<void**>(__builtin_frame_address(0)); frame != nullptr;
         frame = static_cast<void**>(frame[0])) {
      ASSERT_TRUE(self.OnStack(frame));
      outermost = frame[1];
    }
  });
  coroutine.Resume();
  EXPECT_TRUE(InEntryFrame(outermost));
}
#endif

// Suspends `depth` calls down, and notes each call's return address, innermost first.
// NOLINTNEXTLINE(misc-no-recursion)
[[gnu::noinline]] void Descend(Coroutine& self, int depth, std::vector<void*>& returns) {
  returns.insert(returns.begin(), __builtin_return_address(0));
  if (depth == 1) {
    self.Suspend();
  } else {
    Descend(self, depth - 1, returns);
  }
  asm volatile("");  // No tail call.
}

TEST(Backtrace, WalksASuspendedContext) {
  std::vector<void*> returns;
  Coroutine coroutine([&](Coroutine& self) { Descend(self, 5, returns); });
  std::vector<void*> frames(64);
  EXPECT_EQ(coroutine.context.Backtrace(frames), 0) << "before it has started";
  EXPECT_EQ(Context().Backtrace(frames), 0);

  coroutine.Resume();
  frames.resize(coroutine.context.Backtrace(frames));
  const auto found = std::search(frames.begin(), frames.end(), returns.begin(), returns.end());
  ASSERT_NE(found, frames.end());
  EXPECT_LE(found - frames.begin(), 2) << "only Descend and the switch lie below";
  EXPECT_TRUE(InEntryFrame(frames.back()));

  std::array<void*, 2> few{};
  EXPECT_EQ(coroutine.context.Backtrace(few), 2);
  EXPECT_EQ(few[1], frames[1]);
  EXPECT_EQ(coroutine.context.Backtrace({}), 0);
  coroutine.Resume();
}

}  // namespace
}  // namespace uk
