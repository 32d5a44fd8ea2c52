// A thread's life, its own state, and cancelling and signalling it.

#include <fenv.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "uk/tests/c_api/harness.h"

static void* Identity(void* arg) { return arg; }
static void* Self(void* arg) { return (void)arg, uk_currentThread(); }
static void* SleepForEver(void* arg) { return (void)arg, (void*)(intptr_t)uk_sleep(INT64_MAX); }
static void* Count(void* counter) { return (void*)(intptr_t)++ * (atomic_int*)counter; }

static void JoinGivesTheResult(void* arg) {
  CHECK(Finish(Start(0, Identity, arg)) == arg);
  CHECK(Finish(Start(UK_LOCAL | UK_MIGRATE, Identity, arg)) == arg);
  uk_thread* thread = NULL;
  CHECK_OK(uk_createThreadWith(&thread, NULL, Self, NULL));
  CHECK(Finish(thread) == thread);
}

static void ASuspendedThreadRunsOnlyOnceResumed(void* arg) {
  (void)arg;
  atomic_int runs = 0;
  uk_thread* thread = Start(UK_SUSPENDED, Count, &runs);
  CHECK_OK(uk_sleep(1000));
  CHECK_EQ(runs, 0);
  CHECK_OK(uk_resume(thread));
  CHECK_EQ(uk_resume(thread), EINVAL);
  CHECK_EQ(Finish(thread), 1);
}

static void* TakeTurns(void* arg) {
  char** next = arg;
  for (int i = 0; i < 3; ++i) {
    *(*next)++ = uk_threadName()[0];
    uk_yield();
  }
  return NULL;
}

static void YieldAlternatesNamedThreads(void* arg) {
  (void)arg;
  char order[7] = "";
  char* next = order;
  uk_thread* threads[2];
  for (int i = 0; i < 2; ++i) {
    const uk_thread_options options = {.flags = UK_ON_CPU_VP, .name = i == 0 ? "a" : "b"};
    CHECK_OK(uk_createThreadWith(&threads[i], &options, TakeTurns, &next));
  }
  for (int i = 0; i < 2; ++i) Finish(threads[i]);
  CHECK(strcmp(order, "ababab") == 0 || strcmp(order, "bababa") == 0);
  CHECK_OK(strcmp(uk_threadName(), "main"));
  CHECK_OK(uk_setThreadName("a name that is longer than thirty-one bytes"));
  CHECK_OK(strcmp(uk_threadName(), "a name that is longer than thir"));
}

static void* JoinItself(void* arg) {
  return (void)arg, (void*)(intptr_t)uk_join(uk_currentThread(), NULL);
}
static void* JoinAnother(void* thread) { return (void*)(intptr_t)uk_join(thread, NULL); }

static void WrongJoinsAreErrors(void* arg) {
  (void)arg;
  CHECK_EQ(uk_join(NULL, NULL), EINVAL);
  CHECK_EQ(Finish(Start(0, JoinItself, NULL)), EDEADLK);
  CHECK_EQ(JoinItself(NULL), EDEADLK);
  CHECK_EQ(Finish(Start(0, JoinAnother, uk_currentThread())), EINVAL);
  CHECK_EQ(uk_detach(uk_currentThread()), EINVAL);
  CHECK_EQ(uk_resume(uk_currentThread()), EINVAL);

  uk_thread* detached = Start(0, SleepForEver, NULL);
  CHECK_OK(uk_detach(detached));
  CHECK_EQ(uk_detach(detached), EINVAL);
  CHECK_EQ(uk_join(detached, NULL), EINVAL);
  CHECK_OK(uk_cancel(detached));

  uk_thread* contested = Start(0, Identity, NULL);
  uk_thread* rival = Start(0, JoinAnother, contested);
  const int mine = uk_join(contested, NULL);
  CHECK_EQ(Finish(rival), mine == 0 ? EINVAL : 0);
}

static void AJoinThatGivesUpLeavesTheThreadJoinable(void* arg) {
  uk_thread* thread = Start(UK_SUSPENDED, Identity, arg);
  void* result = NULL;
  CHECK_EQ(uk_tryJoin(thread, &result), EBUSY);
  CHECK_EQ(uk_timedJoin(thread, &result, 0), ETIMEDOUT);
  CHECK_EQ(uk_timedJoin(thread, &result, 200), ETIMEDOUT);
  CHECK_OK(uk_resume(thread));
  CHECK_OK(uk_timedJoin(thread, &result, INT64_MAX));
  CHECK(result == arg);
  CHECK_EQ(uk_tryJoin(thread, NULL), EINVAL);
  CHECK_EQ(uk_timedJoin(uk_currentThread(), NULL, 0), EDEADLK);

  thread = Start(0, SleepForEver, NULL);
  CHECK_EQ(uk_timedJoin(thread, NULL, 200), ETIMEDOUT);
  CHECK_OK(uk_detach(thread));
  CHECK_OK(uk_cancel(thread));
}

static void AStaleHandleDoesNotReachTheNextThread(void* arg) {
  uk_thread* stale = Start(0, Identity, NULL);
  Finish(stale);
  CHECK_EQ(uk_join(stale, NULL), EINVAL);
  uk_thread* successor = Start(UK_SUSPENDED, Identity, arg);
  CHECK(successor != stale);
  CHECK_EQ(uk_resume(stale), EINVAL);
  CHECK_EQ(uk_join(stale, NULL), EINVAL);
  CHECK_EQ(uk_detach(stale), EINVAL);
  CHECK_EQ(uk_cancel(stale), ESRCH);
  CHECK_EQ(uk_signal(stale, 1), ESRCH);
  CHECK_OK(uk_resume(successor));
  CHECK(Finish(successor) == arg);
}

struct Job {
  uk_thread* thread;
  atomic_int* ended;
};

static void* CheckAndFreeItsJob(void* arg) {
  const struct Job job = *(struct Job*)arg;
  free(arg);
  CHECK(job.thread == uk_currentThread());
  return Count(job.ended);
}

static uk_turn CheckAndFreeItsJobInOneTurn(void* arg, int woken) {
  return (void)woken, uk_done(CheckAndFreeItsJob(arg));
}

static void* CreateJobs(void* set) {
  atomic_int ended = 0;
  for (int i = 1; i <= 30; ++i) {
    struct Job* job = malloc(sizeof *job);
    *job = (struct Job){.ended = &ended};
    const uk_thread_options options = {.set = set, .flags = UK_DETACH};
    CHECK_OK(i % 2 == 0 ? uk_createThread(&job->thread, set, UK_DETACH, CheckAndFreeItsJob, job)
                        : uk_createRestingThread(&job->thread, &options,
                                                 CheckAndFreeItsJobInOneTurn, job));
    while (ended < i) CHECK_OK(uk_sleep(100));
  }
  return NULL;
}

static void AThreadFindsItsHandleStored(void* arg) {
  (void)arg;
  CreateJobs(uk_defaultCpuVpSet());
  CHECK_OK(uk_offload(CreateJobs, uk_defaultCpuVpSet(), NULL));
}

static void BadThreadsAreRefusedByName(void* arg) {
  const struct {
    uk_thread_options options;
    const char* cause;
  } cases[] = {
      {{.flags = 1 << 20}, "flags"},
      {{.stack_size = 100000}, "stack size"},
      {{.flags = UK_ON_CPU_VP, .cpu_vp = ((uk_options*)arg)->cpu_vps}, "not in its set"},
      {{.cpu_vp = 1}, "UK_ON_CPU_VP"},
      {{.reserved = {1}}, "reserved"},
  };
  uk_thread* thread = NULL;
  for (size_t i = 0; i < sizeof cases / sizeof cases[0]; ++i) {
    CHECK_EQ(uk_createThreadWith(&thread, &cases[i].options, Identity, NULL), EINVAL);
    CHECK(strstr(uk_lastError(), cases[i].cause));
  }
  CHECK_EQ(uk_createThread(&thread, NULL, 0, NULL, NULL), EINVAL);
  CHECK_EQ(uk_createThread(NULL, NULL, 0, Identity, NULL), EINVAL);
  CHECK_EQ(uk_createThread(NULL, NULL, UK_DETACH | UK_SUSPENDED, Identity, NULL), EINVAL);
  CHECK_EQ(uk_sleep(-1), EINVAL);
  CHECK(thread == NULL);
}

static void* UseAMegabyteOfStack(void* arg) {
  volatile char frame[1 << 20];
  for (size_t i = sizeof frame; i > 0; i -= 4096) frame[i - 1] = 1;
  return frame[4095] == 1 ? arg : NULL;
}

static void AThreadGetsTheStackThatItAsksFor(void* arg) {
  uk_thread* thread = NULL;
  CHECK_OK(uk_createThreadWith(&thread, &(uk_thread_options){.stack_size = 4 << 20},
                               UseAMegabyteOfStack, arg));
  CHECK(Finish(thread) == arg);
}

static void* MeasureStack(void* arg) {
  size_t size = 0;
  CHECK_EQ(uk_currentStack(NULL, &size), EINVAL);
  CHECK_OK(uk_currentStack(&arg, &size));
  CHECK((uintptr_t)__builtin_frame_address(0) - (uintptr_t)arg < size);
  return (void*)size;
}

static void AThreadKnowsItsStack(void* arg) {
  CHECK_EQ(MeasureStack(arg), ((uk_options*)arg)->stack_size);
  CHECK_OK(uk_offload(MeasureStack, arg, NULL));
}

static void EveryThreadGetsTheRuntimesStack(void* arg) { CHECK(UseAMegabyteOfStack(arg) == arg); }

static void* CancelSoon(void* thread) {
  CHECK_OK(uk_sleep(500));
  return (void*)(intptr_t)uk_cancel(thread);
}

static void AtTheBoundACreatorWaitsAndATryDoesNot(void* arg) {
  (void)arg;
  uk_thread* first = Start(0, SleepForEver, NULL);
  uk_thread* second = Start(UK_SUSPENDED, CancelSoon, first);
  uk_thread* third = NULL;
  CHECK_EQ(uk_createThread(&third, NULL, UK_NO_WAIT, Identity, NULL), EAGAIN);
  CHECK(strstr(uk_lastError(), "max_threads"));
  CHECK_OK(uk_signal(uk_currentThread(), 1));
  CHECK_EQ(uk_createThread(&third, NULL, 0, Identity, NULL), EINTR);
  CHECK_OK(uk_resume(second));
  Finish(Start(0, Identity, NULL));
  CHECK_EQ(Finish(first), ECANCELED);
  CHECK_OK(Finish(second));
}

static void FailToCreateInTime(void* arg) {
  uk_thread* thread = NULL;
  CHECK_EQ(uk_createThread(&thread, NULL, 0, Identity, arg), ETIMEDOUT);
  CHECK_EQ(uk_createThread(&thread, NULL, UK_NO_WAIT, Identity, arg), EAGAIN);
  CHECK(thread == NULL);
}

static void TheWaitAtTheBoundSaysWhyItEnded(void* arg) {
  uk_thread* holder = Start(0, SleepForEver, NULL);
  CHECK_OK(uk_withTimeout(200, 0, FailToCreateInTime, arg));
  CHECK_OK(uk_cancel(uk_currentThread()));
  CHECK_EQ(uk_createThread(NULL, NULL, UK_DETACH, Identity, arg), ECANCELED);
  CHECK_OK(uk_cancel(holder));
  Finish(holder);
}

static void* FailToCreateForGood(void* arg) {
  CHECK_EQ(uk_createThread(NULL, NULL, UK_DETACH, Identity, arg), EPERM);
  return NULL;
}

static void AWaitAtTheBoundThatNothingCanEndFails(void* arg) {
  Start(UK_DETACH, FailToCreateForGood, arg);
}

static uk_key key;

static void SleepAndCount(void* counter) {
  CHECK(uk_getLocal(key) == NULL);
  CHECK_OK(uk_sleep(100));
  Count(counter);
}

static void* KeepALocal(void* counter) {
  CHECK(uk_getLocal(key) == NULL);
  int own = 0;
  CHECK_OK(uk_setLocal(key, &own));
  CHECK_OK(uk_sleep(50));
  CHECK(uk_getLocal(key) == &own);
  CHECK_OK(uk_setLocal(key, counter));
  return NULL;
}

static void LocalsAreOwnAndDestroyedBeforeTheJoin(void* arg) {
  CHECK_EQ(uk_setLocal((uk_key){0}, arg), EINVAL);
  CHECK_OK(uk_createKey(&key, SleepAndCount));
  atomic_int destroyed = 0;
  RunMany(20, UK_MIGRATE, KeepALocal, &destroyed);
  CHECK_EQ(destroyed, 20);
  RunMany(2, 0, KeepALocal, NULL);  // A null value has no destructor call.
}

static void* RoundUpward(void* arg) {
  CHECK_OK(fesetround(FE_UPWARD));
  uk_yield();
  CHECK_EQ(fegetround(), FE_UPWARD);
  return arg;
}

static void OwnFloatControlStaysWithItsThread(void* arg) {
  (void)arg;
  const uk_thread_options options = {.flags = UK_ON_CPU_VP | UK_OWN_FLOAT_CONTROL};
  uk_thread* thread = NULL;
  CHECK_OK(uk_createThreadWith(&thread, &options, RoundUpward, NULL));
  uk_yield();
  CHECK_EQ(fegetround(), FE_TONEAREST);
  Finish(thread);
}

static void SleepBriefly(void* error) { *(int*)error = uk_sleep(10); }
static void SleepLong(void* error) { *(int*)error = uk_sleep(INT64_MAX); }

static void* CleanUpWhenCancelled(void* arg) {
  CHECK_EQ(uk_sleep(INT64_MAX), ECANCELED);
  CHECK_EQ(uk_checkCancelled(), ECANCELED);
  int error = -1;
  CHECK_OK(uk_withTimeout(-1, 0, SleepBriefly, &error));
  CHECK_EQ(error, ECANCELED);
  CHECK_OK(uk_withTimeout(-1, UK_SHIELDED, SleepBriefly, &error));
  CHECK_OK(error);
  return arg;
}

static void CancellationLastsExceptUnderAShield(void* arg) {
  uk_thread* thread = Start(0, CleanUpWhenCancelled, arg);
  CHECK_OK(uk_cancel(thread));
  CHECK(Finish(thread) == arg);
}

static void ATimeoutCoversOnlyItsCall(void* arg) {
  (void)arg;
  int error = -1;
  CHECK_OK(uk_withTimeout(500, 0, SleepLong, &error));
  CHECK_EQ(error, ETIMEDOUT);
  CHECK_OK(uk_checkCancelled());
  CHECK_OK(uk_sleep(10));
  CHECK_EQ(uk_withTimeout(1, 2, SleepLong, &error), EINVAL);
}

static void* AwaitSignal(void* arg) {
  CHECK_EQ(uk_sleep(INT64_MAX), EINTR);
  CHECK_EQ(uk_takeSignal(), (intptr_t)arg);
  CHECK_EQ(uk_takeSignal(), 0);
  return (void*)(intptr_t)uk_sleep(10);
}

static void ASignalEndsOneWaitOfOneThread(void* arg) {
  (void)arg;
  uk_thread* thread = Start(0, AwaitSignal, (void*)12);
  CHECK_EQ(uk_signal(thread, 0), EINVAL);
  CHECK_EQ(uk_signal(thread, 65), EINVAL);
  CHECK_OK(uk_signal(thread, 12));
  CHECK_EQ(uk_takeSignal(), 0);
  CHECK_OK(Finish(thread));
}

static uk_turn TakeASignalEachTurn(void* arg, int woken) {
  int* taken = arg;
  if (woken != 0) {
    CHECK_EQ(woken, EINTR);
    CHECK_EQ(uk_takeSignal(), ++*taken);
  }
  return *taken == 2 ? uk_done(NULL) : uk_restFor(-1);
}

static void EachOfTwoSignalsEndsARest(void* arg) {
  (void)arg;
  int taken = 0;
  uk_thread* thread = NULL;
  const uk_thread_options options = {.flags = UK_SUSPENDED};
  CHECK_OK(uk_createRestingThread(&thread, &options, TakeASignalEachTurn, &taken));
  CHECK_OK(uk_signal(thread, 1));
  CHECK_OK(uk_signal(thread, 2));
  CHECK_OK(uk_resume(thread));
  Finish(thread);
}

static void* FailOnAKernelThread(void* arg) {
  CHECK_EQ(uk_currentCpuVp(), -1);
  struct stat status;
  return stat("/dev/null/file", &status) == -1 ? arg : NULL;
}

static void OffloadBringsBackTheResultAndErrno(void* arg) {
  void* result = NULL;
  CHECK_OK(uk_offload(FailOnAKernelThread, arg, &result));
  CHECK_EQ(errno, ENOTDIR);
  CHECK(result == arg);
}

int main(void) {
  RUN(JoinGivesTheResult);
  RUN(ASuspendedThreadRunsOnlyOnceResumed);
  RUN(YieldAlternatesNamedThreads);
  RUN(WrongJoinsAreErrors);
  RUN(AJoinThatGivesUpLeavesTheThreadJoinable);
  RUN(AStaleHandleDoesNotReachTheNextThread);
  RUN(AThreadFindsItsHandleStored);
  RUN(BadThreadsAreRefusedByName);
  RUN(AThreadGetsTheStackThatItAsksFor);
  RUN_WITH(AThreadKnowsItsStack, .stack_size = 1 << 20);
  RUN_WITH(EveryThreadGetsTheRuntimesStack, .stack_size = 4 << 20);
  RUN_WITH(AtTheBoundACreatorWaitsAndATryDoesNot, .max_threads = 2);
  RUN_WITH(TheWaitAtTheBoundSaysWhyItEnded, .max_threads = 1);
  RUN_WITH(AWaitAtTheBoundThatNothingCanEndFails, .max_threads = 1);
  RUN(LocalsAreOwnAndDestroyedBeforeTheJoin);
  RUN(OwnFloatControlStaysWithItsThread);
  RUN(CancellationLastsExceptUnderAShield);
  RUN(ATimeoutCoversOnlyItsCall);
  RUN(ASignalEndsOneWaitOfOneThread);
  RUN(EachOfTwoSignalsEndsARest);
  RUN(OffloadBringsBackTheResultAndErrno);
}
