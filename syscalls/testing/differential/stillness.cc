#include "uk/syscalls/testing/differential/stillness.h"

#include <dirent.h>
#include <fcntl.h>
#include <unistd.h>

#include <memory>
#include <optional>
#include <string>
#include <string_view>

namespace uk::test::differential {
namespace {

// How often each has been switched out. Empty if one is not asleep, or has just ended.
std::optional<std::string> SwitchesOfSleepers() {
  const std::unique_ptr<DIR, int (*)(DIR*)> tasks(opendir("/proc/self/task"), closedir);
  const std::string own = std::to_string(gettid());
  std::string switches;
  while (const dirent* task = readdir(tasks.get())) {
    const std::string name = task->d_name;
    if (name[0] == '.' || name == own) continue;
    char buffer[8192];
    const int fd = openat(dirfd(tasks.get()), (name + "/status").c_str(), O_RDONLY);
    if (fd < 0) return std::nullopt;
    const ssize_t size = read(fd, buffer, sizeof buffer);
    close(fd);
    const std::string_view status(buffer, size > 0 ? size : 0);
    if (status.find("State:\tS") == std::string_view::npos) return std::nullopt;
    switches.append(name).append(status.substr(status.find("voluntary_ctxt_switches")));
  }
  return switches;
}

}  // namespace

// One look is not enough: a thread that it has not reached yet may wake one that it has passed.
bool OthersAreAsleep() {
  const std::optional<std::string> first = SwitchesOfSleepers();
  return first.has_value() && first == SwitchesOfSleepers();
}

}  // namespace uk::test::differential
