#include "uk/arch/switch.h"

#include "check.h"

using uk::arch::Registers;

TEST(RegistersFields) {
  const auto values = [](Registers r) { return std::tuple(r.rsp, r.rbp, r.rbx, r.rip); };
  char at[4];
  CHECK(Same(values({}), std::tuple<void*, void*, void*, void*>()));
  CHECK(Same(values({.rsp = at, .rbp = at + 1, .rbx = at + 2, .rip = at + 3}),
             values({at, at + 1, at + 2, at + 3})));
}

TEST(SwitchesBothWays) {
  static Registers caller, callee;
  static char stack[64 << 10];
  const auto count = [](void* turns) {
    for (;;) {
      ++*static_cast<int*>(turns);
      uk::arch::Switch(callee, caller);
    }
  };
  int turns = 0;
  callee = uk::arch::MakeEntryFrame(stack + sizeof stack, count, &turns);
  CHECK(callee.rip == reinterpret_cast<void*>(&uk_arch_entry));
  uk::arch::Switch(caller, callee);
  uk::arch::Switch(caller, callee);
  CHECK(turns == 2);
}
