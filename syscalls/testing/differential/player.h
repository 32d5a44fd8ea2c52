// Plays a script on the calling thread, and writes down all that happens.

#ifndef UK_SYSCALLS_TESTING_DIFFERENTIAL_PLAYER_H_
#define UK_SYSCALLS_TESTING_DIFFERENTIAL_PLAYER_H_

#include <cstddef>
#include <string>
#include <vector>

#include "uk/syscalls/testing/differential/invocation.h"
#include "uk/syscalls/testing/differential/script.h"

namespace uk::test::differential {

struct Record {
  bool operator==(const Record&) const = default;

  std::string outcome;
  std::size_t releases = 0;  // How many it took to end the call.
};

// A record for each step, and one of what the peer finds at the end.
using Transcript = std::vector<Record>;

// These need BlockedSignals and a FileSizeLimit.

Transcript PlayOnKernel(const Script& script);
// A call gets no more releases than it needed in `expected`. It stops at the first difference.
Transcript PlayAgainst(const Transcript& expected, const Script& script, Api api);

// The steps as far as `got` goes, with their outcomes.
std::string Describe(const Script& script, const Transcript& expected, const Transcript& got);

}  // namespace uk::test::differential

#endif  // UK_SYSCALLS_TESTING_DIFFERENTIAL_PLAYER_H_
