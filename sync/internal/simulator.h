// The hooks through which a simulation takes over time and the order of threads.

#ifndef UK_SYNC_INTERNAL_SIMULATOR_H_
#define UK_SYNC_INTERNAL_SIMULATOR_H_

#include <cstdint>

#include "uk/arch/internal/interface.h"

namespace uk::internal {

class Simulator {
 public:
  virtual std::int64_t NowNanoseconds() const = 0;
  // May let any other thread run.
  virtual void Reschedule() = 0;
  virtual std::uint64_t Random() = 0;

 protected:
  ~Simulator() = default;
};

UK_DECLARE_THREAD_POINTER(Simulator, uk_sync_simulator, CurrentSimulator)

// Opens every synchronising operation. The caller must hold no spin lock and have no wait armed.
inline void SchedulePoint() {
  if (Simulator* simulator = CurrentSimulator()) [[unlikely]] {
    simulator->Reschedule();
  }
}

}  // namespace uk::internal

#endif  // UK_SYNC_INTERNAL_SIMULATOR_H_
