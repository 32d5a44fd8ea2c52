#include <stdio.h>
#include <stdlib.h>

#include "check.h"
#include "uk/uk.h"

UK_REQUIRE_VERSION(SYSCALLS, 1, 0);

// Bindings for other languages copy these numbers.
_Static_assert(UK_REACTOR_AUTO == 0 && UK_REACTOR_IO_URING == 1, "");
_Static_assert(UK_REACTOR_EPOLL == 2 && UK_REACTOR_POLL == 3, "");

void Fail(const char* file, int line, const char* condition) {
  fprintf(stderr, "%s:%d: failed: %s\n", file, line, condition);
  _Exit(EXIT_FAILURE);
}

static void CheckCountsUp(struct uk_options o) {
  CHECK(o.cpu_vps == 1 && o.net_vps == 2 && o.io_vps == 3 && o.wait_vps == 4 && o.spin == 5);
  CHECK(o.stack_size == 6 && o.max_threads == 7 && o.prefill_stacks == 8 && o.pin_cpu_vps == 9);
  CHECK(o.reactor == 10 && o.offload_threads == 11 && o.no_batch_arrivals == 12);
  CHECK(o.spin_accept == 13 && o.spin_connect == 14 && o.spin_recv == 15 && o.spin_send == 16);
  CHECK(o.spin_read == 17 && o.spin_write == 18 && o.spin_wait == 19 && o.reserved[0] == 0);
}

static void* NoteCpuVp(void* cpu_vp) {
  *(int*)cpu_vp = uk_currentCpuVp();
  return NULL;
}

static void CheckSets(void* ran) {
  CHECK(uk_currentCpuVp() == 0 && uk_currentReactor() == UK_REACTOR_EPOLL);
  const struct uk_cpu_vp_set* all = uk_defaultCpuVpSet();
  CHECK(all != NULL && uk_countCpuVps(all) == 2 && uk_countCpuVps(NULL) == 2);

  const int members[] = {1};
  uk_cpu_vp_set* set;
  CHECK(uk_createCpuVpSet(&set, members, 0) == EINVAL);
  CHECK(uk_createCpuVpSet(&set, members, 1) == 0 && uk_getNextCpuVp(set) == 1);
  uk_thread* thread;
  int cpu_vp = -1;
  CHECK(uk_createThread(&thread, set, 0, NoteCpuVp, &cpu_vp) == 0);
  CHECK(uk_join(thread, NULL) == 0 && cpu_vp == 1);
  *(int*)ran = 1;
}

int main(void) {
  CheckCountsUp((uk_options){1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19});

  const uk_options every_field = {
      .cpu_vps = 2,
      .net_vps = 1,
      .io_vps = 1,
      .wait_vps = 1,
      .spin = 1,
      .stack_size = 128 << 10,
      .max_threads = 8,
      .prefill_stacks = 2,
      .pin_cpu_vps = 1,
      .reactor = UK_REACTOR_EPOLL,
      .offload_threads = 1,
      .no_batch_arrivals = 1,
      .spin_accept = -1,
      .spin_connect = 2,
      .spin_recv = 2,
      .spin_send = 2,
      .spin_read = 2,
      .spin_write = 2,
      .spin_wait = 2,
      .reserved = {0},
  };
  int ran = 0;
  CHECK(*uk_lastError() == '\0' && uk_run(&every_field, CheckSets, &ran) == 0 && ran);
  CHECK(uk_run(&(uk_options){.stack_size = 3}, CheckSets, NULL) == EINVAL && *uk_lastError());
  CHECK(uk_currentReactor() == UK_REACTOR_AUTO && uk_currentCpuVp() == -1);
  CHECK(uk_defaultCpuVpSet() == NULL && uk_currentThread() == NULL);

  CHECK(uk_run(NULL, CheckIo, NULL) == 0);
  CHECK(uk_run(&(uk_options){.cpu_vps = 1, .reactor = UK_REACTOR_POLL}, CheckIo, NULL) == 0);
  CHECK(uk_run(&(uk_options){.cpu_vps = 1, .max_threads = 1}, CheckThreads, NULL) == 0);
  CHECK(uk_run(&(uk_options){.cpu_vps = 1}, CheckLocks, NULL) == 0);
  CHECK(RunsFromCpp());
  puts("ok");
  return 0;
}
