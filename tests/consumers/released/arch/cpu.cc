#include "check.h"
#include "uk/arch/version.h"

CHECK_VERSION(ARCH);

#include "uk/arch/platform.h"

static_assert(__cplusplus >= 202002L);

#include <cfenv>

#include "uk/arch/cpu.h"

using uk::arch::FloatControl;

static_assert(uk::arch::kCacheLineSize == 64 && uk::arch::kPageSize == 4096);

TEST(FloatControlFields) {
  const auto values = [](FloatControl control) { return std::tuple(control.sse, control.x87); };
  CHECK(Same(values({}), std::tuple(0U, std::uint16_t{0})));
  CHECK(Same(values({.sse = 1, .x87 = 2}), values({1, 2})));
}

TEST(FloatControlIsReadAndWritten) {
  const FloatControl before = FloatControl::Read();
  std::fesetround(FE_UPWARD);
  CHECK(!before.SameModes(FloatControl::Read()));
  before.Write();
  CHECK(before.SameModes(FloatControl::Read()) && std::fegetround() == FE_TONEAREST);
}

TEST(SmallInstructions) {
  uk::arch::Pause();
  uk::arch::FenceAfterAtomic();
}
