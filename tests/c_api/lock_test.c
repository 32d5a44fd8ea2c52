// The three locks and the condition variable.

#include <stdlib.h>

#include "uk/tests/c_api/harness.h"

enum { kThreads = 8, kRounds = 200 };

static uk_mutex mutex = UK_MUTEX_INIT;
static uk_cond cond = UK_COND_INIT;
static uk_spin_lock spin_lock = UK_SPIN_LOCK_INIT;
static uk_fifo_lock fifo_lock = UK_FIFO_LOCK_INIT;

static void* CountUnderEachLock(void* arg) {
  int* counts = arg;
  for (int i = 0; i < kRounds; ++i) {
    CHECK_OK(uk_lock(&mutex));
    CHECK_OK(uk_lock(&mutex));
    CHECK_OK(uk_unlock(&mutex));
    const int seen = counts[0];
    uk_yield();
    counts[0] = seen + 1;
    CHECK_OK(uk_unlock(&mutex));

    CHECK_OK(uk_spinLock(&spin_lock));
    ++counts[1];
    CHECK_OK(uk_spinUnlock(&spin_lock));

    CHECK_OK(uk_fifoLock(&fifo_lock));
    ++counts[2];
    CHECK_OK(uk_fifoUnlock(&fifo_lock));
  }
  return NULL;
}

static void EachLockExcludes(void* arg) {
  (void)arg;
  int counts[3] = {0};
  RunMany(kThreads, UK_MIGRATE, CountUnderEachLock, counts);
  for (int i = 0; i < 3; ++i) CHECK_EQ(counts[i], kThreads * kRounds);
}

static void* FindTheMutexTaken(void* arg) {
  CHECK_EQ(uk_unlock(&mutex), EPERM);
  CHECK_EQ(uk_wait(&cond, &mutex, -1), EPERM);
  CHECK_EQ(uk_tryLock(&mutex), EBUSY);
  CHECK_EQ(uk_timedLock(&mutex, 200), ETIMEDOUT);
  return arg;
}

static void OnlyTheHolderUsesAMutex(void* arg) {
  CHECK_EQ(uk_unlock(&mutex), EPERM);
  CHECK_OK(uk_tryLock(&mutex));
  CHECK_OK(uk_timedLock(&mutex, 0));
  CHECK_OK(uk_unlock(&mutex));
  Finish(Start(0, FindTheMutexTaken, arg));
  CHECK_OK(uk_unlock(&mutex));
  CHECK_EQ(uk_unlock(&mutex), EPERM);
}

static void* FindTheBusyLocksTakenHere(void* arg) {
  CHECK_EQ(uk_spinLock(&spin_lock), EDEADLK);
  CHECK_EQ(uk_fifoLock(&fifo_lock), EDEADLK);
  CHECK_EQ(uk_trySpinLock(&spin_lock), EBUSY);
  CHECK_EQ(uk_tryFifoLock(&fifo_lock), EBUSY);
  return arg;
}

static void* FailToUnlockTheBusyLocks(void* arg) {
  CHECK_EQ(uk_spinUnlock(&spin_lock), EPERM);
  CHECK_EQ(uk_fifoUnlock(&fifo_lock), EPERM);
  return arg;
}

static void MisusingABusyLockIsAnErrorAndNotAHang(void* arg) {
  FailToUnlockTheBusyLocks(arg);
  CHECK_OK(uk_trySpinLock(&spin_lock));
  CHECK_OK(uk_tryFifoLock(&fifo_lock));
  FindTheBusyLocksTakenHere(arg);
  Finish(StartOn(uk_currentCpuVp(), FindTheBusyLocksTakenHere, arg));
  Finish(Start(0, FailToUnlockTheBusyLocks, arg));
  CHECK_OK(uk_spinUnlock(&spin_lock));
  CHECK_OK(uk_fifoUnlock(&fifo_lock));
}

struct Locks {
  uk_mutex mutex;
  uk_spin_lock spin_lock;
  uk_fifo_lock fifo_lock;
};

static void* TakeAndEnd(void* arg) {
  struct Locks* locks = arg;
  CHECK_OK(uk_lock(&locks->mutex));
  CHECK_OK(uk_spinLock(&locks->spin_lock));
  CHECK_OK(uk_fifoLock(&locks->fifo_lock));
  return NULL;
}

static void* FindThemAnothers(void* arg) {
  struct Locks* locks = arg;
  CHECK_EQ(uk_tryLock(&locks->mutex), EBUSY);
  CHECK_EQ(uk_unlock(&locks->mutex), EPERM);
  CHECK_EQ(uk_spinUnlock(&locks->spin_lock), EPERM);
  CHECK_EQ(uk_fifoUnlock(&locks->fifo_lock), EPERM);
  return NULL;
}

// The second thread gets the record of the first.
static void NoLockIsInheritedFromAThreadThatEnded(void* arg) {
  (void)arg;
  struct Locks locks = {0};
  Finish(Start(0, TakeAndEnd, &locks));
  Finish(Start(0, FindThemAnothers, &locks));
}

static void* Notify(void* arg) {
  CHECK_OK(uk_lock(&mutex));
  CHECK_OK(uk_notify(&cond));
  CHECK_OK(uk_unlock(&mutex));
  return arg;
}

static void WaitReleasesEveryDepthAndRestoresIt(void* arg) {
  for (int i = 0; i < 3; ++i) CHECK_OK(uk_lock(&mutex));
  uk_thread* notifier = Start(0, Notify, arg);
  CHECK_OK(uk_wait(&cond, &mutex, -1));
  CHECK_EQ(uk_wait(&cond, &mutex, 0), ETIMEDOUT);
  CHECK_EQ(uk_wait(&cond, &mutex, 200), ETIMEDOUT);
  CHECK_OK(uk_cancel(uk_currentThread()));
  CHECK_EQ(uk_wait(&cond, &mutex, INT64_MAX), ECANCELED);
  for (int i = 0; i < 3; ++i) CHECK_OK(uk_unlock(&mutex));
  CHECK_EQ(uk_unlock(&mutex), EPERM);
  Finish(notifier);
}

struct Gate {
  uk_cond* opened;
  int waiting;
  int64_t timeout;
};

static void* WaitAtTheGate(void* arg) {
  struct Gate* gate = arg;
  CHECK_OK(uk_lock(&mutex));
  ++gate->waiting;
  CHECK_OK(uk_notify(&cond));
  const int error = uk_wait(gate->opened, &mutex, gate->timeout);
  CHECK(error == 0 || (error == ETIMEDOUT && gate->timeout >= 0));
  CHECK_OK(uk_unlock(&mutex));
  return NULL;
}

static void OpenAndFreeAGate(int64_t timeout, int (*open)(uk_cond*)) {
  struct Gate gate = {.opened = calloc(1, sizeof(uk_cond)), .timeout = timeout};
  uk_thread* threads[kThreads];
  for (int i = 0; i < kThreads; ++i) threads[i] = Start(0, WaitAtTheGate, &gate);
  CHECK_OK(uk_lock(&mutex));
  while (gate.waiting < kThreads) CHECK_OK(uk_wait(&cond, &mutex, -1));
  CHECK_OK(uk_unlock(&mutex));
  CHECK_OK(open(gate.opened));
  free(gate.opened);
  for (int i = 0; i < kThreads; ++i) Finish(threads[i]);
}

static void ACondMayBeFreedOnceItsWaitersAreWoken(void* arg) {
  (void)arg;
  OpenAndFreeAGate(-1, uk_notifyAll);
  for (int timeout = 0; timeout < 200; timeout += 10) OpenAndFreeAGate(timeout, uk_destroyCond);
}

static void NullIsInvalid(void) {
  CHECK_EQ(uk_lock(NULL), EINVAL);
  CHECK_EQ(uk_unlock(NULL), EINVAL);
  CHECK_EQ(uk_wait(NULL, &mutex, 0), EINVAL);
  CHECK_EQ(uk_wait(&cond, NULL, 0), EINVAL);
  CHECK_EQ(uk_notify(NULL), EINVAL);
  CHECK_EQ(uk_notifyAll(NULL), EINVAL);
  CHECK_EQ(uk_spinLock(NULL), EINVAL);
  CHECK_EQ(uk_fifoLock(NULL), EINVAL);
}

int main(void) {
  RUN(EachLockExcludes);
  RUN(OnlyTheHolderUsesAMutex);
  RUN(MisusingABusyLockIsAnErrorAndNotAHang);
  RUN(NoLockIsInheritedFromAThreadThatEnded);
  RUN(WaitReleasesEveryDepthAndRestoresIt);
  RUN(ACondMayBeFreedOnceItsWaitersAreWoken);
  RUN_BARE(NullIsInvalid);
}
