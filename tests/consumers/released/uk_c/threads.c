#include <string.h>

#include "check.h"
#include "uk/uk.h"

_Static_assert(UK_SUSPENDED == 1 && UK_DETACH == 2 && UK_MIGRATE == 4 && UK_NO_WAIT == 8, "");
_Static_assert(UK_LOCAL == 16 && UK_ON_CPU_VP == 32 && UK_OWN_FLOAT_CONTROL == 64, "");
_Static_assert(UK_SHIELDED == 1, "");

static void* Echo(void* arg) { return arg; }

static void* Count(void* count) {
  ++*(int*)count;
  return NULL;
}

static void* EchoIfNamed(void* name) { return strcmp(uk_threadName(), name) == 0 ? name : NULL; }

static void CheckCreation(void) {
  struct uk_thread* thread;
  void* result = NULL;
  char name[] = "worker";
  const int flags = UK_SUSPENDED | UK_MIGRATE | UK_LOCAL | UK_OWN_FLOAT_CONTROL;
  CHECK(uk_createThread(&thread, NULL, flags, Echo, name) == 0);
  CHECK(uk_createThread(NULL, NULL, UK_DETACH | UK_NO_WAIT, Echo, NULL) == EAGAIN);
  CHECK(uk_resume(thread) == 0 && uk_join(thread, &result) == 0 && result == name);
  CHECK(uk_join(thread, NULL) == EINVAL && uk_cancel(thread) == ESRCH);

  uk_cpu_vp_set* const set = uk_defaultCpuVpSet();
  const struct uk_thread_options placed = {set, 1, 2, name, 3};
  CHECK(placed.set == set && placed.flags == 1 && placed.cpu_vp == 2 && placed.name == name);
  CHECK(placed.stack_size == 3 && placed.reserved[0] == 0);
  const uk_thread_options named = {.set = set,
                                   .flags = UK_ON_CPU_VP,
                                   .cpu_vp = 0,
                                   .name = name,
                                   .stack_size = 64 << 10,
                                   .reserved = {0}};
  CHECK(uk_createThreadWith(&thread, &named, EchoIfNamed, name) == 0);
  CHECK(uk_join(thread, &result) == 0 && result == name);

  int count = 0;
  CHECK(uk_createThreadWith(&thread, NULL, Count, &count) == 0 && uk_detach(thread) == 0);
  while (count < 1) uk_yield();
  CHECK(uk_createThread(NULL, NULL, UK_DETACH, Count, &count) == 0);
  while (count < 2) (uk_yield)();

  CHECK(uk_setThreadName("renamed") == 0 && strcmp(uk_threadName(), "renamed") == 0);
  CHECK(uk_offload(Echo, &count, &result) == 0 && result == &count);
}

static uk_key key;

static void Destroy(void* count) { Count(count); }

static void* SetLocal(void* value) {
  CHECK(uk_getLocal(key) == NULL && uk_setLocal(key, value) == 0 && uk_getLocal(key) == value);
  return NULL;
}

static void CheckLocalStorage(void) {
  CHECK(uk_createKey(&key, Destroy) == 0);
  const struct uk_key copy = {key.id, key.destructor};
  CHECK(copy.id == key.id && copy.destructor == Destroy);
  uk_thread* thread;
  int destroyed = 0;
  CHECK(uk_createThread(&thread, NULL, 0, SetLocal, &destroyed) == 0 && uk_join(thread, NULL) == 0);
  CHECK(destroyed == 1 && uk_getLocal(copy) == NULL);
}

static void NoteSleep(void* error) { *(int*)error = uk_sleep(HOUR); }
static void NoteCancellation(void* error) { *(int*)error = uk_checkCancelled(); }

static void CheckCancellation(void) {
  uk_thread* const self = uk_currentThread();
  CHECK(uk_sleep(1) == 0 && uk_sleep(-1) == EINVAL && uk_join(self, NULL) == EDEADLK);
  CHECK(uk_signal(self, 64) == 0 && uk_sleep(HOUR) == EINTR);
  CHECK(uk_takeSignal() == 64 && uk_takeSignal() == 0);

  int error = 0;
  CHECK(uk_withTimeout(1, 0, NoteSleep, &error) == 0 && error == ETIMEDOUT);
  CHECK(uk_cancel(self) == 0 && uk_checkCancelled() == ECANCELED && uk_sleep(HOUR) == ECANCELED);
  CHECK(uk_withTimeout(-1, UK_SHIELDED, NoteCancellation, &error) == 0 && error == 0);
}

void CheckThreads(void* unused) {
  CheckCreation();
  CheckLocalStorage();
  CheckCancellation();
}
