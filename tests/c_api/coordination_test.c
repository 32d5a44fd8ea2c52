// Semaphores, barriers and once.

#include <stdatomic.h>
#include <stdlib.h>

#include "uk/tests/c_api/harness.h"

enum { kThreads = 6, kRounds = 30, kPermits = 2 };

struct Room {
  uk_semaphore places;
  atomic_int inside;
};

static void* Visit(void* arg) {
  struct Room* room = arg;
  for (int i = 0; i < kRounds; ++i) {
    CHECK_OK(uk_acquire(&room->places));
    CHECK(++room->inside <= kPermits);
    uk_yield();
    --room->inside;
    CHECK_OK(uk_release(&room->places));
  }
  return NULL;
}

static void ASemaphoreAdmitsAsManyAsItHasPermits(void* arg) {
  (void)arg;
  struct Room room = {0};
  CHECK_OK(uk_initSemaphore(&room.places, kPermits));
  RunMany(kThreads, UK_MIGRATE, Visit, &room);
  for (int i = 0; i < kPermits; ++i) CHECK_OK(uk_tryAcquire(&room.places));
  CHECK_EQ(uk_tryAcquire(&room.places), EBUSY);
}

static void AnAcquireThatFailsTakesNothingAndATryIsNeverCancelled(void* arg) {
  (void)arg;
  uk_semaphore semaphore = UK_SEMAPHORE_INIT;
  CHECK_EQ(uk_timedAcquire(&semaphore, 200), ETIMEDOUT);
  CHECK_OK(uk_signal(uk_currentThread(), 1));
  CHECK_EQ(uk_acquire(&semaphore), EINTR);
  CHECK_OK(uk_release(&semaphore));
  CHECK_OK(uk_cancel(uk_currentThread()));
  CHECK_EQ(uk_acquire(&semaphore), ECANCELED);
  CHECK_OK(uk_tryAcquire(&semaphore));
  CHECK_EQ(uk_tryAcquire(&semaphore), EBUSY);
}

struct Course {
  uk_barrier* barriers[2];
  atomic_int arrivals;
  atomic_int serials;
};

// Returns whether the caller is the serial thread. Its timeouts race with the round's end.
static int PassImpatiently(uk_barrier* barrier) {
  int serial = -1;
  for (int timeout = 10;; timeout += 10) {
    const int error = uk_waitBarrier(barrier, &serial, timeout);
    if (error == 0) return serial;
    CHECK_EQ(error, ETIMEDOUT);
    CHECK_EQ(serial, 0);
  }
}

static void* RunTheCourse(void* arg) {
  struct Course* course = arg;
  for (int round = 1; round <= kRounds; ++round) {
    ++course->arrivals;
    course->serials += PassImpatiently(course->barriers[0]);
    CHECK(course->arrivals >= round * kThreads);
  }
  if (PassImpatiently(course->barriers[1])) {
    for (int i = 0; i < 2; ++i) {
      CHECK_OK(uk_destroyBarrier(course->barriers[i]));
      free(course->barriers[i]);
    }
  }
  return NULL;
}

static void ABarrierServesManyRoundsAndItsSerialThreadMayFreeIt(void* arg) {
  (void)arg;
  struct Course course = {.barriers = {malloc(sizeof(uk_barrier)), malloc(sizeof(uk_barrier))}};
  for (int i = 0; i < 2; ++i) CHECK_OK(uk_initBarrier(course.barriers[i], kThreads));
  RunMany(kThreads, 0, RunTheCourse, &course);
  CHECK_EQ(course.serials, kRounds);
}

static void* WaitAt(void* barrier) { return (void*)(intptr_t)uk_waitBarrier(barrier, NULL, -1); }

static void ABarrierIsDestroyedOnlyOnceNobodyWaits(void* arg) {
  (void)arg;
  uk_barrier barrier = {{0}};
  CHECK_EQ(WaitAt(&barrier), EINVAL);
  CHECK_OK(uk_initBarrier(&barrier, 2));
  uk_thread* waiter = StartOn(uk_currentCpuVp(), WaitAt, &barrier);
  uk_yield();
  CHECK_EQ(uk_destroyBarrier(&barrier), EBUSY);
  CHECK_OK(uk_cancel(waiter));
  CHECK_EQ(Finish(waiter), ECANCELED);
  CHECK_OK(uk_destroyBarrier(&barrier));
  CHECK_EQ(uk_destroyBarrier(&barrier), EINVAL);
}

struct SetUp {
  uk_once once;
  int runs;
};

static void SetUpSlowly(void* arg);

static void* NeedSetUp(void* arg) {
  struct SetUp* set_up = arg;
  CHECK_OK(uk_callOnce(&set_up->once, SetUpSlowly, set_up));
  CHECK_EQ(set_up->runs, 1);
  return NULL;
}

static void* GiveUpOnSetUp(void* arg) {
  struct SetUp* set_up = arg;
  CHECK_EQ(uk_tryCallOnce(&set_up->once, SetUpSlowly, set_up), EBUSY);
  CHECK_EQ(uk_timedCallOnce(&set_up->once, SetUpSlowly, set_up, 200), ETIMEDOUT);
  return NULL;
}

static void SetUpSlowly(void* arg) {
  struct SetUp* set_up = arg;
  CHECK_EQ(uk_callOnce(&set_up->once, SetUpSlowly, set_up), EDEADLK);
  Finish(Start(0, GiveUpOnSetUp, set_up));
  ++set_up->runs;
}

static void AFunctionThatWaitsRunsOnce(void* arg) {
  (void)arg;
  struct SetUp set_up = {.once = UK_ONCE_INIT};
  RunMany(kThreads, 0, NeedSetUp, &set_up);
  CHECK_OK(uk_tryCallOnce(&set_up.once, SetUpSlowly, &set_up));
  CHECK_EQ(set_up.runs, 1);
}

static void BadArgumentsAreInvalid(void) {
  CHECK_EQ(uk_initSemaphore(&(uk_semaphore)UK_SEMAPHORE_INIT, -1), EINVAL);
  CHECK_EQ(uk_acquire(NULL), EINVAL);
  CHECK_EQ(uk_tryAcquire(NULL), EINVAL);
  CHECK_EQ(uk_release(NULL), EINVAL);
  CHECK_EQ(uk_initBarrier(&(uk_barrier){{0}}, 0), EINVAL);
  CHECK_EQ(WaitAt(NULL), EINVAL);
  CHECK_EQ(uk_callOnce(NULL, SetUpSlowly, NULL), EINVAL);
  CHECK_EQ(uk_callOnce(&(uk_once)UK_ONCE_INIT, NULL, NULL), EINVAL);
}

int main(void) {
  RUN(ASemaphoreAdmitsAsManyAsItHasPermits);
  RUN(AnAcquireThatFailsTakesNothingAndATryIsNeverCancelled);
  RUN(ABarrierServesManyRoundsAndItsSerialThreadMayFreeIt);
  RUN(ABarrierIsDestroyedOnlyOnceNobodyWaits);
  RUN(AFunctionThatWaitsRunsOnce);
  RUN_BARE(BadArgumentsAreInvalid);
}
