#include "uk/arch/internal/sys.h"

#include <gtest/gtest.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cerrno>
#include <csignal>
#include <cstdint>

#include "uk/arch/cpu.h"

namespace uk::internal {
namespace {

TEST(Sys, ReturnsTheResultOrMinusTheErrorAndLeavesErrnoAlone) {
  const pid_t pid = getpid();
  errno = EDOM;
  EXPECT_EQ(Sys(SYS_getpid), pid);
  EXPECT_EQ(Sys(SYS_close, -1), -EBADF);
  EXPECT_EQ(Sys(SYS_chdir, ""), -ENOENT);
  EXPECT_EQ(errno, EDOM);
}

TEST(Sys, PassesSixArgumentsAndReturnsAWholeWord) {
  constexpr off_t kOffset = off_t{1} << 33;
  const int fd = memfd_create("sparse", MFD_CLOEXEC);
  ASSERT_EQ(pwrite(fd, "x", 1, kOffset), 1);
  EXPECT_EQ(Sys(SYS_lseek, fd, 0, SEEK_END), kOffset + 1);
  const long address = Sys(SYS_mmap, nullptr, arch::kPageSize, PROT_READ, MAP_SHARED, fd, kOffset);
  ASSERT_GT(address, 0);
  EXPECT_EQ(*reinterpret_cast<const char*>(address), 'x');
  EXPECT_EQ(Sys(SYS_munmap, address, arch::kPageSize), 0);
  close(fd);
}

TEST(Sys, ExtendsTheSignOfSignedArgumentsOnly) {
  EXPECT_EQ(ToWord(-1), -1);
  EXPECT_EQ(ToWord(UINT32_MAX), 0xffff'ffff);
  EXPECT_EQ(ToWord(nullptr), 0);
}

TEST(Sys, ConstantsAreTheKernels) {
  sigset_t mask;
  EXPECT_EQ(Sys(SYS_rt_sigprocmask, SIG_BLOCK, nullptr, &mask, kKernelSigsetSize), 0);
  EXPECT_EQ(Sys(SYS_rt_sigprocmask, SIG_BLOCK, nullptr, &mask, sizeof mask), -EINVAL);
#ifdef SYS_epoll_pwait2
  EXPECT_EQ(kEpollPwait2, SYS_epoll_pwait2);
#endif
}

}  // namespace
}  // namespace uk::internal
