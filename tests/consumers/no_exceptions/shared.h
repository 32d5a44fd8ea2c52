// What the file with exceptions and the one without have in common.

#ifndef NO_EXCEPTIONS_SHARED_H_
#define NO_EXCEPTIONS_SHARED_H_

#include <cstdio>
#include <cstdlib>

#define CHECK(condition) \
  ((condition) ? void()  \
               : (std::fprintf(stderr, "line %d: %s\n", __LINE__, #condition), std::abort()))

// Both files pass this type to the runtime's templates, and so instantiate the same ones.
using Function = void (*)();

void UseEveryTemplate();

#endif  // NO_EXCEPTIONS_SHARED_H_
