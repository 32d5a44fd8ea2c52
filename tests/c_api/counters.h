// The runtime's counters, which only the C++ API offers, for seeing that an option took effect.

#ifndef UK_TESTS_C_API_COUNTERS_H_
#define UK_TESTS_C_API_COUNTERS_H_

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

struct Counters {
  uint64_t switches, reserved_stacks, net_vp_waits, io_vp_waits, wait_vp_waits;
};

struct Counters ReadCounters(void);

#ifdef __cplusplus
}
#endif

#endif  // UK_TESTS_C_API_COUNTERS_H_
