#include "uk/sync/internal/simulator.h"

namespace uk::internal {

UK_DEFINE_THREAD_POINTER(Simulator, uk_sync_simulator, nullptr);

}  // namespace uk::internal
