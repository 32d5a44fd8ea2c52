#include "uk/sched/testing/cpu_vp_record.h"

#include "uk/sched/internal/cpu_vp/cpu_vp.h"

namespace uk::test {

std::span<const std::byte> RecordOfThisCpuVp() {
  return std::as_bytes(std::span(internal::ThisCpuVp(), 1));
}

}  // namespace uk::test
