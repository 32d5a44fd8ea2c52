// Blocking code in a shared library, with the results that libc gives it on kernel threads.

#ifndef UK_SYSCALLS_TESTING_SCENARIOS_H_
#define UK_SYSCALLS_TESTING_SCENARIOS_H_

#include <functional>

namespace uk::test {

struct Host {
  // Runs both at once, on the kind of thread under test.
  void (*together)(const std::function<void()>& first, const std::function<void()>& second);
  // Called for each checked call. An `error` is errno.
  void (*check)(int line, long result, int error, long expected_result, int expected_error);
  const char* scratch_folder;
};

}  // namespace uk::test

extern "C" {

void RunScenarios(const uk::test::Host& host);

// Whether the library's constructor has moved a byte through a pipe.
bool DidIoBeforeMain();

// Stands in for the resolver: this library's getaddrinfo calls it, and returns its result.
void SetResolver(int (*resolver)(const char* host));
}

#endif  // UK_SYSCALLS_TESTING_SCENARIOS_H_
