#include "uk/arch/switch.h"

#include <gtest/gtest.h>

#include <array>
#include <cfenv>
#include <cstdint>
#include <thread>
#include <vector>

#include "uk/arch/cpu.h"
#include "uk/arch/internal/thread_pointer.h"

namespace uk {

UK_DECLARE_THREAD_POINTER(int, uk_arch_test_number, Number)
UK_DEFINE_THREAD_POINTER(int, uk_arch_test_number, nullptr);

namespace {

alignas(16) char stack[64 << 10];
uk::arch::Registers caller, callee;

void Count(void* counter) {
  while (true) {
    ++*static_cast<int*>(counter);
    uk::arch::Switch(callee, caller);
  }
}

TEST(Switch, ResumesWhereItLeftOff) {
  int counter = 0;
  callee = uk::arch::MakeEntryFrame(stack + sizeof stack, Count, &counter);
  for (int i = 0; i < 3; ++i) uk::arch::Switch(caller, callee);
  EXPECT_EQ(counter, 3);
}

void NoteFrame(void* frame) {
  *static_cast<void**>(frame) = __builtin_frame_address(0);
  arch::Switch(callee, caller);
}

TEST(Switch, AlignsAnyStackAsTheAbiRequires) {
  for (int cut = 0; cut < 16; ++cut) {
    void* frame = nullptr;
    callee = arch::MakeEntryFrame(stack + sizeof stack - cut, NoteFrame, &frame);
    arch::Switch(caller, callee);
    EXPECT_EQ(reinterpret_cast<std::uintptr_t>(frame) % 16, 0) << cut;
    EXPECT_GT(frame, stack);
    EXPECT_LT(frame, stack + sizeof stack - cut);
  }
}

// Keeps more values live across `between` than there are registers of any kind.
template <typename Between>
[[gnu::always_inline]] inline long double Churn(std::uint64_t seed, Between between) {
  std::array<std::uint64_t, 16> integers{seed};
  std::array<double, 18> doubles{};
  long double extended = seed;
  for (int round = 0; round < 20; ++round) {
    between();
#pragma GCC unroll 16
    for (int i = 0; i < 16; ++i) integers[i] += integers[(i + 15) % 16] * 3 + 1;
#pragma GCC unroll 18
    for (int i = 0; i < 18; ++i) doubles[i] += doubles[(i + 17) % 18] / 4 + integers[i % 16] % 97;
    extended = extended / 3 + doubles[17];
  }
  return extended;
}

void ChurnForEver(void* /*unused*/) {
  static volatile long double sink = 0;
  while (true) sink = sink + Churn(99, [] { arch::Switch(callee, caller); });
}

TEST(Switch, KeepsLiveValuesOfEveryKind) {
  static volatile std::uint64_t seed = 7;
  callee = arch::MakeEntryFrame(stack + sizeof stack, ChurnForEver, nullptr);
  EXPECT_EQ(Churn(seed, [] { arch::Switch(caller, callee); }), Churn(seed, [] {}));
}

void ReadNumbers(void* seen) {
  while (true) {
    static_cast<std::vector<int*>*>(seen)->push_back(Number());
    arch::Switch(callee, caller);
  }
}

TEST(ThreadPointer, FollowsCodeToAnotherKernelThread) {
  std::vector<int*> seen;
  int first = 0, second = 0;
  callee = arch::MakeEntryFrame(stack + sizeof stack, ReadNumbers, &seen);
  SetNumber(&first);
  arch::Switch(caller, callee);
  std::thread([&] {
    arch::Switch(caller, callee);
    SetNumber(&second);
    arch::Switch(caller, callee);
  }).join();
  arch::Switch(caller, callee);
  EXPECT_EQ(seen, (std::vector<int*>{&first, nullptr, &second, &first}));
}

TEST(FloatControl, SameModesIgnoresFlagsAndWriteRestoresModes) {
  std::feclearexcept(FE_ALL_EXCEPT);
  const arch::FloatControl before = arch::FloatControl::Read();
  std::feraiseexcept(FE_INVALID);
  EXPECT_TRUE(before.SameModes(arch::FloatControl::Read()));
  std::fesetround(FE_UPWARD);
  EXPECT_FALSE(before.SameModes(arch::FloatControl::Read()));
  before.Write();
  EXPECT_EQ(std::fegetround(), FE_TONEAREST);
  EXPECT_TRUE(before.SameModes(arch::FloatControl::Read()));
}

}  // namespace
}  // namespace uk
