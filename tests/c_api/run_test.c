// Starting a runtime, its options and its sets, and calls from outside it.

#define _GNU_SOURCE

#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "uk/tests/c_api/counters.h"
#include "uk/tests/c_api/harness.h"

static void Mark(void* flag) { *(int*)flag = 1; }
static void* WhereAmI(void* arg) { return (void)arg, (void*)(intptr_t)uk_currentCpuVp(); }

static void MainStartsOnCpuVpZeroOfTheRuntimeAskedFor(void* arg) {
  const uk_options* options = arg;
  CHECK_EQ(uk_currentCpuVp(), 0);
  CHECK_EQ(uk_countCpuVps(NULL), options->cpu_vps);
  CHECK_EQ(uk_currentReactor(), options->reactor);
}

static void* SleepThenMark(void* flag) {
  CHECK_OK(uk_sleep(2000));
  Mark(flag);
  return NULL;
}

static void LeaveADetachedThread(void* flag) {
  CHECK_OK(uk_createThread(NULL, NULL, UK_DETACH, SleepThenMark, flag));
}

static void RunWaitsForDetachedThreads(void) {
  int ended = 0;
  CHECK_OK(uk_run(NULL, LeaveADetachedThread, &ended));
  CHECK(ended);
}

static uk_thread* forgotten;

static void LeaveASuspendedThread(void* flag) {
  forgotten = Start(UK_SUSPENDED, SleepThenMark, flag);
}

static void ForgettingToResumeIsAnErrorAndNotAHang(void) {
  int ran = 0;
  CHECK_EQ(uk_run(NULL, LeaveASuspendedThread, &ran), ECANCELED);
  CHECK(strstr(uk_lastError(), "never resumed"));
  CHECK_EQ(uk_join(forgotten, NULL), ECANCELED);
  CHECK(!ran);
}

static void BadOptionsAreRefusedByName(void) {
  const struct {
    uk_options options;
    const char* cause;
  } cases[] = {
      {{.cpu_vps = -1}, "cpu_vps"},
      {{.cpu_vps = 1 << 20}, "cpu_vps"},
      {{.net_vps = -1}, "net_vps"},
      {{.io_vps = -1}, "io_vps"},
      {{.wait_vps = -1}, "wait_vps"},
      {{.spin = -1}, "spin"},
      {{.stack_size = 100000}, "stack size"},
      {{.stack_size = 512}, "stack size"},
      {{.offload_threads = -1}, "offload_threads"},
      {{.reactor = 4}, "reactor"},
      {{.reserved = {[7] = 1}}, "reserved"},
  };
  int ran = 0;
  for (size_t i = 0; i < sizeof cases / sizeof cases[0]; ++i) {
    CHECK_EQ(uk_run(&cases[i].options, Mark, &ran), EINVAL);
    CHECK(strstr(uk_lastError(), cases[i].cause));
  }
  CHECK_EQ(uk_run(NULL, NULL, NULL), EINVAL);
  CHECK(!ran);
}

static void StacksAreReservedAtStartUp(void* arg) {
  CHECK(ReadCounters().reserved_stacks >= ((uk_options*)arg)->prefill_stacks);
}

static void* CountAllowedCpus(void* arg) {
  cpu_set_t allowed;
  CHECK_OK(sched_getaffinity(0, sizeof allowed, &allowed));
  return (void)arg, (void*)(intptr_t)CPU_COUNT(&allowed);
}

static void APinnedCpuVpHasOneCpu(void* arg) {
  for (int i = 0; i < ((uk_options*)arg)->cpu_vps; ++i) {
    CHECK_EQ(Finish(StartOn(i, CountAllowedCpus, NULL)), 1);
  }
}

static void TheDefaultSetGoesRoundEveryCpuVp(void* arg) {
  const int count = ((uk_options*)arg)->cpu_vps;
  const int first = uk_getNextCpuVp(NULL);
  for (int i = 1; i < 20; ++i) CHECK_EQ(uk_getNextCpuVp(uk_defaultCpuVpSet()), (first + i) % count);
}

static void BadSetsAreRefused(void* arg) {
  const int count = ((uk_options*)arg)->cpu_vps;
  uk_cpu_vp_set* set = NULL;
  CHECK_EQ(uk_createCpuVpSet(&set, (int[]){0}, 0), EINVAL);
  CHECK_EQ(uk_createCpuVpSet(&set, (int[]){0}, -1), EINVAL);
  CHECK_EQ(uk_createCpuVpSet(&set, NULL, 1), EINVAL);
  CHECK_EQ(uk_createCpuVpSet(NULL, (int[]){0}, 1), EINVAL);
  CHECK_EQ(uk_createCpuVpSet(&set, (int[]){0, 0}, 2), EINVAL);
  CHECK_EQ(uk_createCpuVpSet(&set, (int[]){-1}, 1), EINVAL);
  CHECK_EQ(uk_createCpuVpSet(&set, &count, 1), EINVAL);
  CHECK(strstr(uk_lastError(), "there is no cpu_vp"));
  CHECK(set == NULL);
}

static void* StayAmongTheLastTwo(void* arg) {
  for (int i = 0; i < 20; ++i) {
    CHECK(uk_currentCpuVp() >= uk_countCpuVps(NULL) - 2);
    CHECK_OK(uk_sleep(i % 2));
  }
  // The default set, and not this thread's, is what NULL means.
  CHECK_EQ(Finish(StartOn(0, WhereAmI, NULL)), 0);
  return arg;
}

static void ThreadsNeverLeaveTheirSet(void* arg) {
  const int count = ((uk_options*)arg)->cpu_vps;
  const int size = count > 1 ? 2 : 1;
  uk_cpu_vp_set* set = NULL;
  CHECK_OK(uk_createCpuVpSet(&set, (int[]){count - 1, count - 2}, size));
  CHECK_EQ(uk_countCpuVps(set), size);
  uk_thread* threads[16];
  for (int i = 0; i < 16; ++i) {
    CHECK_OK(uk_createThread(&threads[i], set, UK_MIGRATE, StayAmongTheLastTwo, NULL));
  }
  for (int i = 0; i < 16; ++i) Finish(threads[i]);
}

static void* ComputeUntilTold(void* arg) {
  atomic_int* stage = arg;
  *stage = 1;
  while (*stage != 2) continue;
  return NULL;
}

static void ASetThatComputesDoesNotStopAnother(void* arg) {
  if (((uk_options*)arg)->cpu_vps == 1) return;
  uk_cpu_vp_set* busy = NULL;
  CHECK_OK(uk_createCpuVpSet(&busy, (int[]){1}, 1));
  atomic_int stage = 0;
  uk_thread* thread = NULL;
  CHECK_OK(uk_createThread(&thread, busy, 0, ComputeUntilTold, &stage));
  do CHECK_OK(uk_sleep(100));
  while (stage != 1);
  stage = 2;
  Finish(thread);
}

static void* SubmitFromOutside(void* arg) {
  CHECK_EQ(uk_currentCpuVp(), -1);
  CHECK(uk_defaultCpuVpSet() == arg);
  for (int i = 0; i < 50; ++i) CHECK((intptr_t)Finish(Start(0, WhereAmI, NULL)) >= 0);
  return NULL;
}

static void* JoinKernelThread(void* thread) {
  return (void*)(intptr_t)pthread_join(*(pthread_t*)thread, NULL);
}

static void AKernelThreadCreatesThreadsInTheOnlyRuntime(void* arg) {
  (void)arg;
  pthread_t outsider;
  CHECK_OK(pthread_create(&outsider, NULL, SubmitFromOutside, uk_defaultCpuVpSet()));
  void* error = NULL;
  CHECK_OK(uk_offload(JoinKernelThread, &outsider, &error));
  CHECK_OK(error);
}

static void* FindNoDefaultSet(void* arg) {
  uk_thread* thread = NULL;
  uk_cpu_vp_set* set = NULL;
  CHECK_EQ(uk_createThread(&thread, NULL, 0, WhereAmI, NULL), EPERM);
  CHECK(strstr(uk_lastError(), "kernel thread"));
  CHECK_EQ(uk_createCpuVpSet(&set, (int[]){0}, 1), EPERM);
  CHECK(uk_defaultCpuVpSet() == NULL);
  CHECK_EQ(uk_getNextCpuVp(NULL), -1);
  CHECK_EQ(uk_countCpuVps(NULL), -1);
  return arg;
}

static void OutsideARuntimeCallsFailOrBlock(void) {
  FindNoDefaultSet(NULL);
  CHECK(uk_currentThread() == NULL);
  CHECK_EQ(uk_currentReactor(), UK_REACTOR_AUTO);
  CHECK_EQ(uk_setThreadName("kernel"), EPERM);
  CHECK_OK(strcmp(uk_threadName(), ""));
  uk_yield();
  CHECK_OK(uk_sleep(10));
}

static void Inner(void* outer_set) {
  CHECK_EQ(uk_countCpuVps(NULL), 3);
  CHECK_OK(uk_offload(FindNoDefaultSet, NULL, NULL));
  uk_thread* thread = NULL;
  CHECK_OK(uk_createThread(&thread, outer_set, 0, WhereAmI, NULL));
  Finish(thread);
}

static void TwoRuntimesRunAtOnce(void* arg) {
  (void)arg;
  CHECK_OK(uk_run(&(uk_options){.cpu_vps = 3}, Inner, uk_defaultCpuVpSet()));
}

static void AForkedChildHasNoRuntime(void* arg) {
  (void)arg;
  uk_thread* thread = Start(UK_SUSPENDED, WhereAmI, NULL);
  const pid_t child = fork();
  if (child == 0) _exit(uk_defaultCpuVpSet() == NULL && uk_join(thread, NULL) == ESRCH ? 0 : 1);
  int status = -1;
  CHECK_EQ(waitpid(child, &status, 0), child);
  CHECK_OK(status);
  CHECK_OK(uk_resume(thread));
  Finish(thread);
}

int main(void) {
  RUN(MainStartsOnCpuVpZeroOfTheRuntimeAskedFor);
  RUN_BARE(RunWaitsForDetachedThreads);
  RUN_BARE(ForgettingToResumeIsAnErrorAndNotAHang);
  RUN_BARE(BadOptionsAreRefusedByName);
  RUN_WITH(StacksAreReservedAtStartUp, .prefill_stacks = 700);
  RUN_WITH(APinnedCpuVpHasOneCpu, .pin_cpu_vps = 1);
  RUN(TheDefaultSetGoesRoundEveryCpuVp);
  RUN(BadSetsAreRefused);
  RUN(ThreadsNeverLeaveTheirSet);
  RUN(ASetThatComputesDoesNotStopAnother);
  RUN(AKernelThreadCreatesThreadsInTheOnlyRuntime);
  RUN_BARE(OutsideARuntimeCallsFailOrBlock);
  RUN(TwoRuntimesRunAtOnce);
  RUN(AForkedChildHasNoRuntime);
}
