#include "uk/tests/c_api/harness.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

static const char* current_test = "";
static uk_options current_shape;

void CheckEqual(intptr_t actual, intptr_t expected, const char* text, const char* file, int line) {
  if (actual == expected) return;
  fprintf(stderr, "%s:%d: %s is %" PRIdPTR ", not %" PRIdPTR "\n", file, line, text, actual,
          expected);
  fprintf(stderr, "in %s, with cpu_vps %d, reactor %d, net_vps %d; last error: %s\n", current_test,
          current_shape.cpu_vps, current_shape.reactor, current_shape.net_vps, uk_lastError());
  abort();
}

void NameTest(const char* name) {
  current_test = name;
  current_shape = (uk_options){0};
  fprintf(stderr, "%s\n", name);
}

static void DoNothing(void* arg) { (void)arg; }

int HasIoUring(void) {
  static int error = -1;
  if (error == -1) {
    error = uk_run(&(uk_options){.cpu_vps = 1, .reactor = UK_REACTOR_IO_URING}, DoNothing, NULL);
    if (error != 0) fprintf(stderr, "not testing io_uring: %s\n", uk_lastError());
  }
  return error == 0;
}

static void RunInShape(void (*test)(void*), uk_options options, int reactor, int cpu_vps,
                       int reactive_vps) {
  options.reactor = reactor;
  options.cpu_vps = cpu_vps;
  options.net_vps = options.io_vps = options.wait_vps = reactive_vps;
  current_shape = options;
  CHECK_OK(uk_run(&options, test, &options));
}

void RunInEveryShape(const char* name, void (*test)(void*), uk_options options) {
  NameTest(name);
  const int first = HasIoUring() ? UK_REACTOR_IO_URING : UK_REACTOR_EPOLL;
  for (int reactor = first; reactor <= UK_REACTOR_POLL; ++reactor) {
    RunInShape(test, options, reactor, 1, 0);
    RunInShape(test, options, reactor, 2, 0);
    RunInShape(test, options, reactor, 8, 0);
    RunInShape(test, options, reactor, 2, 2);
  }
}

uk_thread* Start(int flags, void* (*fn)(void*), void* arg) {
  uk_thread* thread = NULL;
  CHECK_OK(uk_createThread(&thread, NULL, flags, fn, arg));
  return thread;
}

uk_thread* StartOn(int cpu_vp, void* (*fn)(void*), void* arg) {
  const uk_thread_options options = {.flags = UK_ON_CPU_VP, .cpu_vp = cpu_vp};
  uk_thread* thread = NULL;
  CHECK_OK(uk_createThreadWith(&thread, &options, fn, arg));
  return thread;
}

void* Finish(uk_thread* thread) {
  void* result = NULL;
  CHECK_OK(uk_join(thread, &result));
  return result;
}

void RunMany(int count, int flags, void* (*fn)(void*), void* arg) {
  uk_thread* threads[64];
  CHECK(count <= 64);
  for (int i = 0; i < count; ++i) threads[i] = Start(flags, fn, arg);
  for (int i = 0; i < count; ++i) Finish(threads[i]);
}
