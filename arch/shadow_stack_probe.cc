// Built with and without a use of the switch, for shadow_stack_test.sh.

#include "uk/arch/switch.h"

void Probe([[maybe_unused]] void* stack_top) {
#if UK_PROBE_SWITCHES
  uk::arch::Registers caller;
  uk::arch::Switch(caller, uk::arch::MakeEntryFrame(stack_top, Probe, nullptr));
#endif
}
