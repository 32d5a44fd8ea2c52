// Redefines `errno` so that it is looked up at each use. For C and C++.
//
// glibc declares the lookup `const`, so a compiler does it once per function. That is right until
// the function moves to another kernel thread: it would then use the old thread's errno. Code that
// migrates must be compiled with this header, which uk/ukthreads.h and uk/uk.h include.

#ifndef UK_CONTEXT_THREAD_ERRNO_H_
#define UK_CONTEXT_THREAD_ERRNO_H_

#include <errno.h>  // NOLINT(modernize-deprecated-headers): this header is C too.

#include "uk/context/version.h"

#ifdef __cplusplus
extern "C" {
#endif

int* uk_errno_location(void);  // NOLINT(modernize-redundant-void-arg)

#ifdef __cplusplus
}
#endif

#undef errno
#define errno (*uk_errno_location())

#endif  // UK_CONTEXT_THREAD_ERRNO_H_
