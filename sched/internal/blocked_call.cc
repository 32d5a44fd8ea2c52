#include "uk/sched/internal/blocked_call.h"

#include <sys/syscall.h>
#include <ucontext.h>

#include <algorithm>
#include <cerrno>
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

// In the order of /proc/PID/syscall.
constexpr std::array kRegisters = {REG_RDI, REG_RSI, REG_RDX, REG_R10,
                                   REG_R8,  REG_R9,  REG_RSP, REG_RIP};

constexpr int kSyscallInstructionBytes = 2;

}  // namespace

BlockedCall BlockedCall::Of(pid_t tid) {
  const std::string path = "/proc/self/task/" + std::to_string(tid) + "/syscall";
  std::FILE* const file = std::fopen(path.c_str(), "re");
  if (file == nullptr) return {};
  BlockedCall call;
  bool usable = std::fscanf(file, "%d", &call.number_) == 1 &&
                std::count(kRepeatable.begin(), kRepeatable.end(), call.number_) != 0;
  for (std::uint64_t& value : call.registers_) {
    usable = usable && std::fscanf(file, "%" SCNx64, &value) == 1;
  }
  std::fclose(file);
  return usable ? call : BlockedCall();
}

void BlockedCall::RepeatIfInterrupted(void* ucontext) const {
  greg_t* const saved = static_cast<ucontext_t*>(ucontext)->uc_mcontext.gregs;
  if (number_ < 0 || saved[REG_RAX] != -EINTR) return;
  for (std::size_t i = 0; i < kRegisters.size(); ++i) {
    if (static_cast<std::uint64_t>(saved[kRegisters[i]]) != registers_[i]) return;
  }
  saved[REG_RAX] = number_;
  saved[REG_RIP] -= kSyscallInstructionBytes;
}

}  // namespace uk::internal
