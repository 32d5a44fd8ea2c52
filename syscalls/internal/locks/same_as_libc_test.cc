// Two threads make a seeded sequence of calls that need not wait: on our objects as neighbours, and
// on libc's from two kernel threads. Every result must be the same.

#include <dlfcn.h>
#include <pthread.h>
#include <semaphore.h>

#include <climits>
#include <random>
#include <string>

#include "uk/sync/channel.h"
#include "uk/syscalls/testing/parties.h"

namespace uk::test {
namespace {

// The function as the program sees it, or libc's own.
#define UK_FROM(libc, name) \
  ((libc) ? reinterpret_cast<decltype(&(name))>(dlsym(RTLD_NEXT, #name)) : (name))

// Makes calls on one thread.
class Caller {
 public:
  explicit Caller(Where where)
      : party_(where, [this] {
          for (const std::function<int()>& call : calls_) results_.Send(call());
        }) {}
  ~Caller() { calls_.Close(); }

  int Call(std::function<int()> call) {
    calls_.Send(std::move(call));
    int result = 0;
    results_.Receive(result);
    return result;
  }

 private:
  Channel<std::function<int()>> calls_{1};
  Channel<int> results_{1};
  Party party_;
};

struct Step {
  unsigned call;
  clockid_t clock;
  timespec time;
};

// `Object` has `int Do(const Step&, int thread)`, and a constructor for a kind and whose it is.
template <typename Object>
void Compare(int kind) {
  constexpr timespec kTimes[] = {{0, 0}, {1, 1}, {-1, 0}, {1, -1}, {1, 1'000'000'000}};
  constexpr clockid_t kClocks[] = {CLOCK_REALTIME, CLOCK_MONOTONIC, CLOCK_BOOTTIME};
  OnTwoCpuVps([&] {
    Object ours(kind, false), libcs(kind, true);
    Caller users[] = {Caller(Where::kNeighbour), Caller(Where::kNeighbour)};
    Caller kernels[] = {Caller(Where::kKernelThread), Caller(Where::kKernelThread)};
    std::minstd_rand random(kind + 1);
    for (int i = 0; i < 1500; ++i) {
      const int thread = static_cast<int>(random() % 2);
      const Step step{static_cast<unsigned>(random()), kClocks[random() % 3], kTimes[random() % 5]};
      ASSERT_EQ(users[thread].Call([&] { return ours.Do(step, thread); }),
                kernels[thread].Call([&] { return libcs.Do(step, thread); }))
          << "kind " << kind << ", step " << i << ": call " << step.call % Object::kCalls
          << ", clock " << step.clock << ", time " << step.time.tv_sec << ":" << step.time.tv_nsec;
    }
  });
}

// Counts what each thread holds, so that it makes no call whose result is undefined.
struct Holdings {
  int Note(int result, int thread, int change) {
    if (result == 0) held[thread] += change;
    return result;
  }

  int held[2] = {};
};

struct MutexAndCondition : Holdings {
  static constexpr unsigned kCalls = 9;

  MutexAndCondition(int type, bool is_libcs)
      : libc(is_libcs),
        checks(type == PTHREAD_MUTEX_RECURSIVE || type == PTHREAD_MUTEX_ERRORCHECK) {
    pthread_mutexattr_t options;
    pthread_mutexattr_init(&options);
    pthread_mutexattr_settype(&options, type);
    pthread_mutex_init(&mutex, &options);
  }

  int Do(const Step& step, int thread) {
    const bool may_unlock = checks || held[thread] != 0;
    switch (step.call % kCalls) {
      case 0:
        return Note(UK_FROM(libc, pthread_mutex_trylock)(&mutex), thread, 1);
      case 1:
        return Note(UK_FROM(libc, pthread_mutex_clocklock)(&mutex, step.clock, &step.time), thread,
                    1);
      case 2:
        if (held[1 - thread] != 0 || (held[thread] != 0 && !checks)) return -1;
        return Note(UK_FROM(libc, pthread_mutex_lock)(&mutex), thread, 1);
      case 3:
        if (!may_unlock) return -1;
        return UK_FROM(libc, pthread_cond_clockwait)(&condition, &mutex, step.clock, &step.time);
      case 4:
        return held[0] + held[1] != 0 ? UK_FROM(libc, pthread_mutex_destroy)(&mutex) : -1;
      default:
        return may_unlock ? Note(UK_FROM(libc, pthread_mutex_unlock)(&mutex), thread, -1) : -1;
    }
  }

  const bool libc;
  const bool checks;
  pthread_mutex_t mutex;
  pthread_cond_t condition = PTHREAD_COND_INITIALIZER;
};

struct ReadWriteLock : Holdings {
  static constexpr unsigned kCalls = 10;

  ReadWriteLock(int preference, bool is_libcs) : libc(is_libcs) {
    pthread_rwlockattr_t options;
    pthread_rwlockattr_init(&options);
    pthread_rwlockattr_setkind_np(&options, preference);
    pthread_rwlock_init(&lock, &options);
  }

  int Do(const Step& step, int thread) {
    switch (step.call % kCalls) {
      case 0:
        return Note(UK_FROM(libc, pthread_rwlock_tryrdlock)(&lock), thread, 1);
      case 1:
        return Note(UK_FROM(libc, pthread_rwlock_trywrlock)(&lock), thread, 1);
      case 2:
        return Note(UK_FROM(libc, pthread_rwlock_clockrdlock)(&lock, step.clock, &step.time),
                    thread, 1);
      case 3:
        return Note(UK_FROM(libc, pthread_rwlock_clockwrlock)(&lock, step.clock, &step.time),
                    thread, 1);
      default:
        if (held[thread] == 0) return -1;
        return Note(UK_FROM(libc, pthread_rwlock_unlock)(&lock), thread, -1);
    }
  }

  const bool libc;
  pthread_rwlock_t lock;
};

struct PosixSemaphore {
  static constexpr unsigned kCalls = 4;

  PosixSemaphore(int permits, bool is_libcs) : libc(is_libcs) {
    UK_FROM(libc, sem_init)(&semaphore, 0, permits == 0 ? 0 : SEM_VALUE_MAX);
    posts_more = permits != 0;
  }

  int Do(const Step& step, int /*thread*/) {
    const unsigned call = posts_more && step.call / kCalls % 2 == 0 ? 0 : step.call % kCalls;
    int result = 0;
    if (call == 0) result = UK_FROM(libc, sem_post)(&semaphore);
    if (call == 1) result = UK_FROM(libc, sem_trywait)(&semaphore);
    if (call == 2) result = UK_FROM(libc, sem_clockwait)(&semaphore, step.clock, &step.time);
    if (call == 3) UK_FROM(libc, sem_getvalue)(&semaphore, &result);
    return result < 0 ? -errno : result;
  }

  const bool libc;
  bool posts_more;
  sem_t semaphore;
};

TEST(SameAsLibcTest, MutexesAndConditions) {
  for (const int type : {PTHREAD_MUTEX_NORMAL, PTHREAD_MUTEX_RECURSIVE, PTHREAD_MUTEX_ERRORCHECK,
                         PTHREAD_MUTEX_ADAPTIVE_NP}) {
    Compare<MutexAndCondition>(type);
  }
}

TEST(SameAsLibcTest, ReadWriteLocks) {
  Compare<ReadWriteLock>(PTHREAD_RWLOCK_PREFER_READER_NP);
  Compare<ReadWriteLock>(PTHREAD_RWLOCK_PREFER_WRITER_NONRECURSIVE_NP);
}

TEST(SameAsLibcTest, SemaphoresNearEmptyAndNearFull) {
  Compare<PosixSemaphore>(0);
  Compare<PosixSemaphore>(1);
}

}  // namespace
}  // namespace uk::test
