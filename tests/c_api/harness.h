// Runs C test cases in every shape of runtime. A failed check ends the process and names both.

#ifndef UK_TESTS_C_API_HARNESS_H_
#define UK_TESTS_C_API_HARNESS_H_

#include <stdint.h>
#include <stdio.h>

#include "uk/uk.h"

#define CHECK(condition) CheckEqual(!!(condition), 1, #condition, __FILE__, __LINE__)
#define CHECK_EQ(actual, expected) \
  CheckEqual((intptr_t)(actual), (intptr_t)(expected), #actual, __FILE__, __LINE__)
#define CHECK_OK(call) CHECK_EQ(call, 0)
// For the calls that return -1 and set errno.
#define CHECK_FAILS(call, error) (CHECK_EQ(call, -1), CHECK_EQ(errno, error))

// Runs `test` as main on 1, 2 and 8 cpu_vps with each reactor, and with dedicated reactive vps. The
// variable arguments are further fields of uk_options. The test's argument is the uk_options.
#define RUN_WITH(test, ...) RunInEveryShape(#test, test, (uk_options){__VA_ARGS__})
#define RUN(test) RUN_WITH(test, 0)

// Runs `test`, which starts any runtime itself, on the calling kernel thread.
#define RUN_BARE(test) (NameTest(#test), test())

void CheckEqual(intptr_t actual, intptr_t expected, const char* text, const char* file, int line);
void NameTest(const char* name);
void RunInEveryShape(const char* name, void (*test)(void*), uk_options options);

// Whether the kernel allows io_uring. If not, the shapes leave it out.
int HasIoUring(void);

// These check that the call succeeds.
uk_thread* Start(int flags, void* (*fn)(void*), void* arg);
uk_thread* StartOn(int cpu_vp, void* (*fn)(void*), void* arg);
void* Finish(uk_thread* thread);

// Runs `count` threads of `fn`, at most 64, and waits for them all.
void RunMany(int count, int flags, void* (*fn)(void*), void* arg);

#endif  // UK_TESTS_C_API_HARNESS_H_
