// pthread barriers that one process has to itself. Only the thread that arrives last touches one
// after the others have, so any of them may destroy it once its own wait has returned.

#include <pthread.h>

#include "uk/syscalls/internal/interpose/define.h"
#include "uk/syscalls/internal/locks/sleeper.h"

namespace uk::internal::interpose {
namespace {

// A pthread_barrier_t, as we use it.
struct [[gnu::may_alias]] BarrierState {
  static constexpr std::uint64_t kOurs = 0x756b'6261'7272'6965;

  static BarrierState& Of(pthread_barrier_t* barrier) {
    return *reinterpret_cast<BarrierState*>(barrier);
  }

  bool is_libcs() const { return tag != kOurs; }

  unsigned count;
  unsigned arrived;  // Under the room's lock.
  std::uint64_t unused[2];
  std::uint64_t tag;  // libc leaves these bytes alone.
};

static_assert(sizeof(BarrierState) == sizeof(pthread_barrier_t));

}  // namespace

UK_INTERPOSE(int, pthread_barrier_init,
             (pthread_barrier_t * native, const pthread_barrierattr_t* options, unsigned count)) {
  BarrierState& barrier = BarrierState::Of(native);
  barrier.tag = 0;
  int shared = PTHREAD_PROCESS_PRIVATE;
  if (options != nullptr) pthread_barrierattr_getpshared(options, &shared);
  const int error = next_pthread_barrier_init(native, options, count);
  if (error == 0 && shared == PTHREAD_PROCESS_PRIVATE) {
    barrier = {.count = count, .tag = BarrierState::kOurs};
  }
  return error;
}

UK_INTERPOSE(int, pthread_barrier_destroy, (pthread_barrier_t * native)) {
  return BarrierState::Of(native).is_libcs() ? next_pthread_barrier_destroy(native) : 0;
}

UK_INTERPOSE(int, pthread_barrier_wait, (pthread_barrier_t * native)) {
  BarrierState& barrier = BarrierState::Of(native);
  if (barrier.is_libcs()) return next_pthread_barrier_wait(native);
  Sleeper sleeper("pthread barrier", native, Purpose::kBarrier);
  {
    Room room(native, Purpose::kBarrier);
    if (++barrier.arrived == barrier.count) {
      barrier.arrived = 0;
      room.AdmitAll();
      return PTHREAD_BARRIER_SERIAL_THREAD;
    }
    sleeper.Enter(room);
  }
  return sleeper.Sleep();
}

}  // namespace uk::internal::interpose
