// pthread and C11 condition variables. A waiter never touches one after it has entered its room, so
// it may be freed right after a broadcast.

#include <pthread.h>
#include <threads.h>

#include <cstring>

#include "uk/syscalls/internal/interpose/define.h"
#include "uk/syscalls/internal/interpose/thread_results.h"
#include "uk/syscalls/internal/locks/sleeper.h"
#include "uk/syscalls/internal/locks/until.h"

namespace uk::internal::interpose {

UK_DEFINE_NEXT(int, pthread_cond_broadcast, (pthread_cond_t*))
UK_DEFINE_NEXT(int, pthread_cond_signal, (pthread_cond_t*))
UK_DEFINE_NEXT(int, pthread_cond_clockwait,
               (pthread_cond_t*, pthread_mutex_t*, clockid_t, const timespec*))
UK_DEFINE_NEXT(int, pthread_cond_timedwait, (pthread_cond_t*, pthread_mutex_t*, const timespec*))
UK_DEFINE_NEXT(int, pthread_cond_wait, (pthread_cond_t*, pthread_mutex_t*))

namespace {

// A pthread_cond_t, as we use it.
struct [[gnu::may_alias]] ConditionState {
  static ConditionState& Of(pthread_cond_t* condition) {
    return *reinterpret_cast<ConditionState*>(condition);
  }

  // libc's is one that processes share, which it notes somewhere in `zeros`.
  bool is_libcs() const {
    constexpr auto kRelaxed = std::memory_order_relaxed;
    return (zeros[0].load(kRelaxed) | zeros[1].load(kRelaxed) | zeros[2].load(kRelaxed)) != 0;
  }

  // Set before the waiter unlocks its mutex, so whoever changes the state under that sees it.
  std::atomic<bool> may_have_waiters;
  bool monotonic;
  std::uint64_t unused[2];
  std::atomic<std::uint64_t> zeros[3];
};

static_assert(sizeof(ConditionState) == sizeof(pthread_cond_t));

// Locks the mutex again, also when pthread_cancel unwinds the wait.
class Unlocked {
 public:
  explicit Unlocked(int& error) : error_(error) {}
  Unlocked(const Unlocked&) = delete;
  Unlocked& operator=(const Unlocked&) = delete;
  ~Unlocked() {
    const int error = mutex_ != nullptr ? pthread_mutex_lock(mutex_) : 0;
    if (error != 0) error_ = error;
  }

  bool Unlock(pthread_mutex_t* mutex) {
    if ((error_ = pthread_mutex_unlock(mutex)) == 0) mutex_ = mutex;
    return error_ == 0;
  }

 private:
  int& error_;
  pthread_mutex_t* mutex_ = nullptr;
};

int Await(pthread_cond_t* native, pthread_mutex_t* mutex, Until until) {
  if (!IsValid(until)) return EINVAL;
  int error = 0;
  {
    Unlocked unlocked(error);
    Sleeper sleeper("pthread condition", native, Purpose::kCondition, until);
    {
      Room room(native, Purpose::kCondition);
      ConditionState::Of(native).may_have_waiters.store(true, std::memory_order_relaxed);
      sleeper.Enter(room);
    }
    if (unlocked.Unlock(mutex)) error = sleeper.Sleep();
  }
  return error;
}

// libc cannot unlock a mutex of ours, so its condition variables wait with this one in its place.
// Its kind says that it is shared between processes, which makes it libc's.
constexpr pthread_mutex_t kFreeStandIn{.__data = {.__kind = 128}};
constinit pthread_mutex_t stand_in = kFreeStandIn;
constinit std::atomic<bool> stand_in_is_used{false};

[[gnu::constructor(101)]] void FreeStandInInChildren() {
  pthread_atfork(nullptr, nullptr, [] { stand_in = kFreeStandIn; });
}

template <typename Wait>
int AwaitInLibc(pthread_mutex_t* mutex, Wait wait) {
  if (IsLeftToLibc(mutex)) return wait(mutex);
  stand_in_is_used.store(true);
  int error = 0;
  {
    Unlocked unlocked(error);
    pthread_mutex_lock(&stand_in);
    const struct Held {
      ~Held() { pthread_mutex_unlock(&stand_in); }
    } held;
    if (unlocked.Unlock(mutex)) error = wait(&stand_in);
  }
  return error;
}

[[gnu::noinline]] int WakeInLibc(pthread_cond_t* native, bool all) {
  // This lets a waiter that has unlocked its own mutex get as far as waiting.
  if (stand_in_is_used.load()) {
    pthread_mutex_lock(&stand_in);
    pthread_mutex_unlock(&stand_in);
  }
  return all ? next_pthread_cond_broadcast(native) : next_pthread_cond_signal(native);
}

[[gnu::noinline]] int WakeInRoom(ConditionState& condition, bool all) {
  Room room(&condition, Purpose::kCondition);
  all ? room.AdmitAll() : room.AdmitFirst();
  if (room.empty()) condition.may_have_waiters.store(false, std::memory_order_relaxed);
  return 0;
}

[[gnu::always_inline]] inline int Wake(pthread_cond_t* native, bool all) {
  ConditionState& condition = ConditionState::Of(native);
  if (condition.is_libcs()) [[unlikely]] {
    return WakeInLibc(native, all);
  }
  if (condition.may_have_waiters.load(std::memory_order_relaxed)) [[unlikely]] {
    return WakeInRoom(condition, all);
  }
  return 0;
}

}  // namespace

UK_INTERPOSE(int, pthread_cond_init, (pthread_cond_t * native, const pthread_condattr_t* options)) {
  int shared = PTHREAD_PROCESS_PRIVATE;
  clockid_t clock = CLOCK_REALTIME;
  if (options != nullptr) {
    pthread_condattr_getpshared(options, &shared);
    pthread_condattr_getclock(options, &clock);
  }
  if (shared != PTHREAD_PROCESS_PRIVATE) return next_pthread_cond_init(native, options);
  std::memset(native, 0, sizeof *native);
  ConditionState::Of(native).monotonic = clock == CLOCK_MONOTONIC;
  return 0;
}

UK_INTERPOSE(int, pthread_cond_destroy, (pthread_cond_t * native)) {
  return ConditionState::Of(native).is_libcs() ? next_pthread_cond_destroy(native) : 0;
}

UK_REPLACE(int, pthread_cond_signal, (pthread_cond_t * native)) {
  return Wake(native, /*all=*/false);
}

UK_REPLACE(int, pthread_cond_broadcast, (pthread_cond_t * native)) {
  return Wake(native, /*all=*/true);
}

UK_REPLACE(int, pthread_cond_wait, (pthread_cond_t * native, pthread_mutex_t* mutex)) {
  if (!ConditionState::Of(native).is_libcs()) return Await(native, mutex, {});
  return AwaitInLibc(mutex, [&](auto* held) { return next_pthread_cond_wait(native, held); });
}

UK_REPLACE(int, pthread_cond_timedwait,
           (pthread_cond_t * native, pthread_mutex_t* mutex, const timespec* time)) {
  if (const ConditionState& condition = ConditionState::Of(native); !condition.is_libcs()) {
    return Await(native, mutex, {time, condition.monotonic ? CLOCK_MONOTONIC : CLOCK_REALTIME});
  }
  return AwaitInLibc(mutex,
                     [&](auto* held) { return next_pthread_cond_timedwait(native, held, time); });
}

UK_REPLACE(int, pthread_cond_clockwait,
           (pthread_cond_t * native, pthread_mutex_t* mutex, clockid_t clock,
            const timespec* time)) {
  if (!ConditionState::Of(native).is_libcs()) return Await(native, mutex, {time, clock});
  return AwaitInLibc(
      mutex, [&](auto* held) { return next_pthread_cond_clockwait(native, held, clock, time); });
}

// cnd_init makes it all zeros.

UK_REPLACE(int, cnd_signal, (cnd_t * condition)) {
  return ToThreadResult(Wake(Native(condition), /*all=*/false));
}

UK_REPLACE(int, cnd_broadcast, (cnd_t * condition)) {
  return ToThreadResult(Wake(Native(condition), /*all=*/true));
}

UK_REPLACE(int, cnd_wait, (cnd_t * condition, mtx_t* mutex)) {
  return ToThreadResult(Await(Native(condition), Native(mutex), {}));
}

UK_REPLACE(int, cnd_timedwait, (cnd_t * condition, mtx_t* mutex, const timespec* time)) {
  return ToThreadResult(Await(Native(condition), Native(mutex), {time}));
}

}  // namespace uk::internal::interpose
