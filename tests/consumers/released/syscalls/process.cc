#include "uk/syscalls/process.h"

#include <unistd.h>

#include "check.h"

USER_THREAD_TEST(WaitsForAChild) {
  int ends[2];
  CHECK(pipe(ends) == 0);
  const pid_t child = fork();
  if (child == 0) {
    char byte;
    close(ends[1]);
    _exit(read(ends[0], &byte, 1) + 7);
  }
  int status = 0;
  CHECK(uk::WaitPid(child, &status, WNOHANG) == 0);
  CHECK(uk::WaitPid(child, &status, 0, uk::Deadline::Past()) == -1 && errno == ETIMEDOUT);
  for (const int fd : ends) close(fd);
  CHECK(uk::WaitPid(child, &status) == child && WEXITSTATUS(status) == 7);
}
