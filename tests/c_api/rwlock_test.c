// The read-write lock.

#include <pthread.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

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

static void UnlockTwice(void* arg) {
  CHECK_OK(uk_rwUnlock(arg));
  CHECK_OK(uk_rwUnlock(arg));
  CHECK_EQ(uk_rwUnlock(arg), EPERM);
}

// The value is older than whatever the lock keeps for the thread, and so is destroyed later.
static void* ReadUntilTheEnd(void* key) {
  CHECK_OK(uk_setLocal(*(uk_key*)key, &lock));
  for (int i = 0; i < 2; ++i) CHECK_OK(uk_readLock(&lock));
  return NULL;
}

static void TheDestructorOfALocalMayUnlock(void* arg) {
  uk_key key;
  CHECK_OK(uk_createKey(&key, UnlockTwice));
  RunMany(kThreads, 0, ReadUntilTheEnd, &key);
  pthread_t outsider;
  CHECK_OK(pthread_create(&outsider, NULL, ReadUntilTheEnd, &key));
  CHECK_OK(pthread_join(outsider, NULL));
  WriteOnce(arg);
}

static void AForkedChildHoldsWhatItsThreadHeld(void* arg) {
  for (int i = 0; i < 2; ++i) CHECK_OK(uk_readLock(&lock));
  const pid_t child = fork();
  UnlockTwice(&lock);
  WriteOnce(arg);
  if (child == 0) _exit(0);
  int status = -1;
  CHECK_EQ(waitpid(child, &status, 0), child);
  CHECK_OK(status);
}

static void UnlockAtExit(void) { UnlockTwice(&lock); }

static void AnExitHandlerMayUnlock(void) {
  for (int i = 0; i < 2; ++i) CHECK_OK(uk_readLock(&lock));
  CHECK_OK(atexit(UnlockAtExit));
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
  RUN(TheDestructorOfALocalMayUnlock);
  RUN(AForkedChildHoldsWhatItsThreadHeld);
  RUN_BARE(WrongUsesAreErrors);
  RUN_BARE(AnExitHandlerMayUnlock);
}
