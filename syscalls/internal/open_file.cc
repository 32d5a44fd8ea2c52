#include "uk/syscalls/internal/open_file.h"

#include <fcntl.h>
#include <linux/openat2.h>
#include <sys/stat.h>

#include <cstdint>
#include <string>
#include <string_view>

#include "absl/strings/str_cat.h"
#include "uk/reactor/internal/interface.h"
#include "uk/sched/offload.h"
#include "uk/syscalls/internal/file.h"
#include "uk/syscalls/internal/result.h"
#include "uk/syscalls/internal/stand_in.h"

namespace uk::internal {
namespace {

constexpr std::string_view kThreadSelf = "/proc/thread-self";

// A file's type is as in st_mode, or minus the error if it is not known.
bool MayWaitForPeer(long type) { return type == S_IFIFO || type == S_IFCHR; }

// Results are a descriptor, or minus the error.
class Opening {
 public:
  Opening(int directory_fd, const char* path, int flags, mode_t mode)
      : directory_fd_(directory_fd), path_(path), flags_(flags), mode_(mode) {}

  long Run() {
    long fd = InPlace();
    if (fd >= 0 || fd == -ENOENT) return fd;
    const long caller = Sys(SYS_gettid);
    // Not on an io_vp, which the wait for a lease would stop.
    if (!MayWaitForPeer(type_)) fd = Offload([&] { return UnlessItWaitsForPeer(caller); });
    return MayWaitForPeer(type_) ? ThroughStandIn() : fd;
  }

 private:
  long Open() const { return Sys(SYS_openat, directory_fd_, path_, flags_, mode_); }

  long OpenCached(int flags) const {
    const open_how how{.flags = static_cast<std::uint32_t>(flags), .resolve = RESOLVE_CACHED};
    return Sys(SYS_openat2, directory_fd_, path_, &how, sizeof how);
  }

  long CachedType() const {
    const long place = OpenCached(O_PATH | O_CLOEXEC | (flags_ & O_NOFOLLOW));
    if (place < 0) return place;
    const mode_t type = TypeOf(static_cast<int>(place));
    Sys(SYS_close, place);
    return type;
  }

  // Opens only a regular file or directory whose path is cached, without blocking. Looking first
  // costs three more system calls, but opening a FIFO by mistake would release the process at its
  // other end. Any error but -ENOENT may be for want of waiting, or a sandbox's refusal of openat2.
  long InPlace() {
    if ((flags_ & O_TMPFILE) == O_TMPFILE) return -EAGAIN;
    const bool changes = (flags_ & (O_CREAT | O_TRUNC)) != 0;
    if (!changes && (flags_ & (O_NONBLOCK | O_DIRECTORY | O_PATH)) != 0) return OpenCached(flags_);
    type_ = CachedType();
    if (changes) return -EAGAIN;
    if (type_ != S_IFREG && type_ != S_IFDIR) return type_ < 0 ? type_ : -EAGAIN;
    const long fd = OpenCached(flags_ | O_NONBLOCK);
    if (fd >= 0) Sys(SYS_fcntl, fd, F_SETFL, flags_);
    return fd;
  }

  // On another kernel thread, /proc/thread-self would be that one. The kernel must have read the
  // path first, since it may not be mapped.
  void NameThread(long caller) {
    std::string_view path = path_;
    if (!path.starts_with(kThreadSelf)) return;
    path.remove_prefix(kThreadSelf.size());
    if (!path.empty() && path[0] != '/') return;
    own_path_ = absl::StrCat("/proc/self/task/", caller, std::string(path));
    path_ = own_path_.c_str();
  }

  long UnlessItWaitsForPeer(long caller) {
    if (type_ < 0) {
      struct stat status {};
      const long error = Sys(SYS_newfstatat, directory_fd_, path_, &status, 0);
      type_ = error != 0 ? error : status.st_mode & S_IFMT;
    }
    if (MayWaitForPeer(type_)) return -EAGAIN;
    if (type_ != -EFAULT) NameThread(caller);
    long fd = 0;
    do {
      fd = Open();
    } while (fd == -EINTR);
    return fd;
  }

  long ThroughStandIn() const {
    const std::atomic<bool> never_closed{false};
    const auto [fd, status] =
        StandIn().Run([this] { return Open(); }, {.what = "open"}, never_closed);
    if (fd == -EINTR) return -ToErrno(status);
    // A signal that has not ended this call must end the next.
    if (status == WaitStatus::kInterrupted) Parker::Current().Interrupt();
    return fd;
  }

  const int directory_fd_;
  const char* path_;
  const int flags_;
  const mode_t mode_;
  long type_ = -EAGAIN;
  std::string own_path_;
};

}  // namespace

int OpenFile(int directory_fd, const char* path, int flags, mode_t mode) {
  // A directory may be opened to sync it.
  const bool only_reads = (flags & (O_ACCMODE | O_CREAT | O_TRUNC | O_DIRECTORY)) == O_RDONLY;
  if (const int error = BeginFileStep(only_reads); error != 0) return ToPosix<int>(error);
  const long fd = Opening(directory_fd, path, flags, mode).Run();
  if (fd >= 0) NoteNewFd(static_cast<int>(fd));
  return ToPosix<int>(fd);
}

}  // namespace uk::internal
