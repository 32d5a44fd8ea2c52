#include "uk/sched/internal/base/blocked_call.h"

#include <sys/syscall.h>

#include <algorithm>
#include <array>
#include <cinttypes>
#include <cstdio>
#include <string>

namespace uk::internal {
namespace {

// When one of these fails with EINTR it has had no effect. The transfers do so under SO_RCVTIMEO or
// SO_SNDTIMEO.
constexpr std::array kRepeatable = {
    SYS_nanosleep, SYS_clock_nanosleep, SYS_futex,       SYS_poll,   SYS_ppoll,   SYS_select,
    SYS_pselect6,  SYS_epoll_wait,      SYS_epoll_pwait, SYS_accept, SYS_accept4, SYS_read,
    SYS_readv,     SYS_recvfrom,        SYS_recvmsg,     SYS_write,  SYS_writev,  SYS_sendto,
    SYS_sendmsg};

}  // namespace

BlockedCall BlockedCall::Of(pid_t tid) {
  const std::string path = "/proc/self/task/" + std::to_string(tid) + "/syscall";
  std::FILE* const file = std::fopen(path.c_str(), "re");
  if (file == nullptr) return {};
  BlockedCall blocked;
  SystemCallRegisters& call = blocked.call_;
  bool usable = std::fscanf(file, "%d", &call.number) == 1 &&
                std::count(kRepeatable.begin(), kRepeatable.end(), call.number) != 0;
  for (std::uint64_t& word : call.words) {
    usable = usable && std::fscanf(file, "%" SCNx64, &word) == 1;
  }
  std::fclose(file);
  return usable ? blocked : BlockedCall();
}

}  // namespace uk::internal
