// Runs the tests of the sources that it is linked with, and stops at the first failure.

#include <unistd.h>

#include <cstdio>
#include <cstdlib>
#include <vector>

#include "check.h"

static std::vector<void (*)()>& Tests() {
  static std::vector<void (*)()> tests;
  return tests;
}

bool released::Register(void (*test)()) {
  Tests().push_back(test);
  return true;
}

void released::Fail(const char* file, int line, const char* condition) {
  std::fprintf(stderr, "%s:%d: failed: %s\n", file, line, condition);
  std::_Exit(EXIT_FAILURE);
}

int main() {
  // Some tests write files in the current folder.
  if (const char* folder = std::getenv("TEST_TMPDIR")) CHECK(chdir(folder) == 0);
  CHECK(!Tests().empty());
  for (const auto test : Tests()) test();
  std::puts("ok");
}
