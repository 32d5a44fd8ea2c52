// For tests that need a process to themselves.

#ifndef UK_SYSCALLS_TESTING_CHILD_H_
#define UK_SYSCALLS_TESTING_CHILD_H_

#include <gtest/gtest.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cstdio>
#include <filesystem>
#include <functional>
#include <string>
#include <vector>

#include "uk/reactor/testing/runtime_fixture.h"
#include "uk/reactor/testing/user_threads.h"
#include "uk/syscalls/process.h"

namespace uk::test {

// The child exits with 1 if `body` has failed an expectation, and dies of SIGALRM if it hangs.
inline pid_t StartChild(const std::function<void()>& body) {
  std::fflush(nullptr);
  const pid_t child = fork();
  if (child != 0) return child;
  const rlimit no_core{};
  setrlimit(RLIMIT_CORE, &no_core);
  alarm(absl::ToInt64Seconds(kPatience));
  const testing::TestResult& result =
      *testing::UnitTest::GetInstance()->current_test_info()->result();
  const int failures_before = result.total_part_count();
  body();
  std::fflush(nullptr);
  _exit(result.total_part_count() > failures_before ? 1 : 0);
}

// As waitpid gives it.
inline int StatusOf(pid_t child) {
  int status = -1;
  EXPECT_EQ(WaitPid(child, &status), child);
  return status;
}

inline int StatusOfChild(const std::function<void()>& body) { return StatusOf(StartChild(body)); }

// The process's eventfds, epoll sets, rings and pidfds.
inline std::vector<int> AnonymousDescriptors() {
  std::vector<int> numbers;
  for (const auto& entry : std::filesystem::directory_iterator("/proc/self/fd")) {
    std::error_code gone;
    if (read_symlink(entry.path(), gone).string().starts_with("anon_inode:")) {
      numbers.push_back(std::stoi(entry.path().filename()));
    }
  }
  return numbers;
}

// Each back end on two cpu_vps, and each kind of reactive vp, for tests that take long on each.
inline std::vector<RuntimeShape> FewRuntimeShapes() {
  std::vector<RuntimeShape> shapes = EveryRuntimeShape();
  std::erase_if(shapes, [](const RuntimeShape& shape) {
    return shape.dedicated ? shape.cpu_vps == 8 : shape.cpu_vps != 2;
  });
  return shapes;
}

}  // namespace uk::test

#define UK_ON_FEW_RUNTIMES(suite)                                                            \
  INSTANTIATE_TEST_SUITE_P(Runtimes, suite, testing::ValuesIn(uk::test::FewRuntimeShapes()), \
                           testing::PrintToStringParamName())

#endif  // UK_SYSCALLS_TESTING_CHILD_H_
