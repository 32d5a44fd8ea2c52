// The read-write lock.

#include "uk/tests/c_api/harness.h"

enum { kThreads = 8, kRounds = 100 };

static uk_rwlock lock = UK_RWLOCK_INIT;

static void* ReadAndWrite(void* arg) {
  int* pair = arg;
  for (int i = 0; i < kRounds; ++i) {
    CHECK_OK(uk_readLock(&lock));
    const int seen = pair[0];
    uk_yield();
    CHECK_EQ(pair[1], seen);
    CHECK_OK(uk_rwUnlock(&lock));

    CHECK_OK(uk_writeLock(&lock));
    ++pair[0];
    uk_yield();
    ++pair[1];
    CHECK_OK(uk_rwUnlock(&lock));
  }
  return NULL;
}

static void* ReadAndWriteOnAKernelThread(void* arg) {
  CHECK_OK(uk_offload(ReadAndWrite, arg, NULL));
  return NULL;
}

static void ReadersNeverSeeHalfAWrite(void* arg) {
  (void)arg;
  int pair[2] = {0};
  uk_thread* outsider = Start(0, ReadAndWriteOnAKernelThread, pair);
  RunMany(kThreads, UK_MIGRATE, ReadAndWrite, pair);
  Finish(outsider);
  CHECK_EQ(pair[1], (kThreads + 1) * kRounds);
}

static void* FindItRead(void* arg) {
  CHECK_EQ(uk_rwUnlock(arg), EPERM);
  CHECK_EQ(uk_tryWriteLock(arg), EBUSY);
  CHECK_EQ(uk_timedWriteLock(arg, 200), ETIMEDOUT);
  CHECK_OK(uk_tryReadLock(arg));
  CHECK_OK(uk_rwUnlock(arg));
  return NULL;
}

static void* FindItWritten(void* arg) {
  CHECK_EQ(uk_rwUnlock(arg), EPERM);
  CHECK_EQ(uk_tryWriteLock(arg), EBUSY);
  CHECK_EQ(uk_tryReadLock(arg), EBUSY);
  CHECK_EQ(uk_timedReadLock(arg, 200), ETIMEDOUT);
  return NULL;
}

static void* TakeToRead(void* arg) { return (void*)(intptr_t)uk_readLock(arg); }
static void* TakeToWrite(void* arg) { return (void*)(intptr_t)uk_writeLock(arg); }

static void OnlyAHolderUnlocksEvenIfThatHasEnded(void* arg) {
  (void)arg;
  uk_rwlock read = UK_RWLOCK_INIT;
  CHECK_OK(Finish(Start(0, TakeToRead, &read)));
  Finish(Start(0, FindItRead, &read));
  uk_rwlock written = UK_RWLOCK_INIT;
  CHECK_OK(Finish(Start(0, TakeToWrite, &written)));
  Finish(Start(0, FindItWritten, &written));
}

static void* WriteOnce(void* arg) {
  CHECK_OK(uk_timedWriteLock(&lock, -1));
  CHECK_OK(uk_rwUnlock(&lock));
  return arg;
}

static void AReaderLocksAgainPastAWaitingWriter(void* arg) {
  CHECK_OK(uk_readLock(&lock));
  uk_thread* writer = StartOn(uk_currentCpuVp(), WriteOnce, arg);
  uk_yield();
  CHECK_OK(uk_readLock(&lock));
  CHECK_OK(uk_rwUnlock(&lock));
  CHECK_EQ(uk_timedJoin(writer, NULL, 200), ETIMEDOUT);
  CHECK_OK(uk_rwUnlock(&lock));
  CHECK_EQ(uk_rwUnlock(&lock), EPERM);
  Finish(writer);
}

static void WrongUsesAreErrors(void) {
  CHECK_OK(uk_writeLock(&lock));
  CHECK_EQ(uk_writeLock(&lock), EDEADLK);
  CHECK_EQ(uk_readLock(&lock), EDEADLK);
  CHECK_EQ(uk_tryReadLock(&lock), EBUSY);
  CHECK_OK(uk_rwUnlock(&lock));
  CHECK_OK(uk_timedReadLock(&lock, 0));
  CHECK_EQ(uk_timedWriteLock(&lock, INT64_MAX), EDEADLK);
  CHECK_OK(uk_rwUnlock(&lock));
  CHECK_EQ(uk_readLock(NULL), EINVAL);
  CHECK_EQ(uk_tryWriteLock(NULL), EINVAL);
  CHECK_EQ(uk_rwUnlock(NULL), EINVAL);
}

int main(void) {
  RUN(ReadersNeverSeeHalfAWrite);
  RUN(OnlyAHolderUnlocksEvenIfThatHasEnded);
  RUN(AReaderLocksAgainPastAWaitingWriter);
  RUN_BARE(WrongUsesAreErrors);
}
