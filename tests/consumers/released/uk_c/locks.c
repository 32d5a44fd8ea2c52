#include "check.h"
#include "uk/uk.h"

static struct uk_mutex mutex = UK_MUTEX_INIT;
static struct uk_cond cond = UK_COND_INIT;
static struct uk_spin_lock spin = UK_SPIN_LOCK_INIT;
static struct uk_fifo_lock fifo = UK_FIFO_LOCK_INIT;

static void* FailToLock(void* unused) {
  CHECK(uk_tryLock(&mutex) == EBUSY && uk_timedLock(&mutex, 1) == ETIMEDOUT);
  CHECK(uk_unlock(&mutex) == EPERM);
  return NULL;
}

static void* Answer(void* unused) {
  CHECK(uk_lock(&mutex) == 0 && uk_notify(&cond) == 0 && uk_wait(&cond, &mutex, HOUR) == 0);
  CHECK(uk_unlock(&mutex) == 0);
  return NULL;
}

static void CheckMutexAndCondition(uk_mutex* m, uk_cond* c) {
  uk_thread* thread;
  CHECK(uk_wait(c, m, 0) == EPERM);
  CHECK(uk_lock(m) == 0 && uk_tryLock(m) == 0 && uk_timedLock(m, HOUR) == 0);
  CHECK(uk_createThread(&thread, NULL, 0, FailToLock, NULL) == 0 && uk_join(thread, NULL) == 0);

  CHECK(uk_wait(c, m, 1) == ETIMEDOUT);
  CHECK(uk_createThread(&thread, NULL, 0, Answer, NULL) == 0);
  CHECK(uk_wait(c, m, -1) == 0 && uk_notifyAll(c) == 0);
  for (int depth = 3; depth > 0; --depth) CHECK(uk_unlock(m) == 0);
  CHECK(uk_join(thread, NULL) == 0 && uk_destroyCond(c) == 0);
}

static void CheckBusyLocks(uk_spin_lock* s, uk_fifo_lock* f) {
  CHECK(uk_spinLock(s) == 0 && uk_trySpinLock(s) == EBUSY && uk_spinLock(s) == EDEADLK);
  CHECK(uk_spinUnlock(s) == 0 && uk_spinUnlock(s) == EPERM);
  CHECK(uk_fifoLock(f) == 0 && uk_tryFifoLock(f) == EBUSY && uk_fifoLock(f) == EDEADLK);
  CHECK(uk_fifoUnlock(f) == 0 && uk_fifoUnlock(f) == EPERM);
}

void CheckLocks(void* unused) {
  CHECK(mutex.opaque[0] + cond.opaque[0] + spin.opaque[0] + fifo.opaque[0] == 0);
  CheckMutexAndCondition(&mutex, &cond);
  CheckBusyLocks(&spin, &fifo);
}
