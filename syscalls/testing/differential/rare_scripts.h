#ifndef UK_SYSCALLS_TESTING_DIFFERENTIAL_RARE_SCRIPTS_H_
#define UK_SYSCALLS_TESTING_DIFFERENTIAL_RARE_SCRIPTS_H_

#include <map>
#include <string>

#include "uk/syscalls/testing/differential/script.h"

namespace uk::test::differential {

// What only one seed in hundreds comes to, by name.
std::map<std::string, Script> RareScripts();

}  // namespace uk::test::differential

#endif  // UK_SYSCALLS_TESTING_DIFFERENTIAL_RARE_SCRIPTS_H_
