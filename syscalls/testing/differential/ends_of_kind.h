#ifndef UK_SYSCALLS_TESTING_DIFFERENTIAL_ENDS_OF_KIND_H_
#define UK_SYSCALLS_TESTING_DIFFERENTIAL_ENDS_OF_KIND_H_

#include "uk/syscalls/testing/differential/script.h"
#include "uk/syscalls/testing/ends.h"

namespace uk::test::differential {

// For a client, `far` is the listener. For a file, it is the same file, for reading.
Ends EndsOf(Kind kind, int variant);

}  // namespace uk::test::differential

#endif  // UK_SYSCALLS_TESTING_DIFFERENTIAL_ENDS_OF_KIND_H_
