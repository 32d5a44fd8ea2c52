#include "uk/httpd/internal/folder.h"

#include <dirent.h>
#include <fcntl.h>
#include <linux/openat2.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cstdlib>
#include <memory>

#include "uk/httpd/internal/protocol/syntax.h"
#include "uk/httpd/internal/protocol/url.h"
#include "uk/sched/offload.h"
#include "uk/syscalls/io.h"

namespace uk::http::internal {
namespace {

// Without O_NONBLOCK, opening a FIFO would wait for a writer.
constexpr int kReadFlags = O_RDONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC;
constexpr int kStepFlags = O_PATH | O_DIRECTORY | O_CLOEXEC;
constexpr std::size_t kMaxListed = 10'000;

void CloseKeepingErrno(int fd) {
  const int error = errno;
  close(fd);
  errno = error;
}

// Fails rather than wait for the disk.
int OpenCached(int directory, const char* path, std::uint64_t flags, std::uint64_t resolve) {
  const open_how how = {.flags = flags, .resolve = resolve | RESOLVE_CACHED};
  return static_cast<int>(syscall(SYS_openat2, directory, path, &how, sizeof how));
}

// The usual case: a path without links, all of it in the kernel's cache.
int OpenQuickly(const std::string& root, std::string_view path) {
  const int direct =
      OpenCached(AT_FDCWD, Concat(root, path).c_str(), kReadFlags, RESOLVE_NO_SYMLINKS);
  if (direct >= 0 || errno != ELOOP) return direct;
  // The link may be on the way to the root, where it is allowed.
  const int top = OpenCached(AT_FDCWD, root.c_str(), kStepFlags, 0);
  if (top < 0) return -1;
  const int fd =
      OpenCached(top, Concat(".", path).c_str(), kReadFlags, RESOLVE_BENEATH | RESOLVE_NO_SYMLINKS);
  CloseKeepingErrno(top);
  return fd;
}

// The functions from here on may wait for the disk. Those that fail set errno.

bool Canonical(const std::string& path, std::string& canonical) {
  const std::unique_ptr<char, decltype(&std::free)> text(realpath(path.c_str(), nullptr),
                                                         std::free);
  if (text != nullptr) canonical = text.get();
  return text != nullptr;
}

// Follows the links in `path`, and gives the path under the root at which they end.
bool Resolve(const std::string& root, std::string_view path, std::string& resolved) {
  std::string top;
  if (!Canonical(root, top) || !Canonical(Concat(top, path), resolved)) return false;
  if (top == "/") top.clear();
  errno = ENOENT;
  return IsAtOrBelow(resolved, top) && !IsHidden(resolved.erase(0, top.size()));
}

int OpenSlowly(const std::string& root, std::string_view path) {
  std::string resolved;
  if (!Resolve(root, path, resolved)) return -1;
  // A step at a time and following no link, in case that one has been planted since.
  std::string_view rest = resolved;
  TakePrefix(rest, "/");
  int fd = open(root.c_str(), rest.empty() ? kReadFlags : kStepFlags);
  while (fd >= 0 && !rest.empty()) {
    const std::string name(TakeUntil(rest, '/'));
    const int next =
        openat(fd, name.c_str(), O_NOFOLLOW | (rest.empty() ? kReadFlags : kStepFlags));
    CloseKeepingErrno(std::exchange(fd, next));
  }
  return fd;
}

bool Inspect(const std::string& root, const std::string& path, int parent, const char* name,
             struct stat& status) {
  if (IsHidden(path) || fstatat(parent, name, &status, AT_SYMLINK_NOFOLLOW) != 0) return false;
  if (std::string resolved; S_ISLNK(status.st_mode) && (!Resolve(root, path, resolved) ||
                                                        fstatat(parent, name, &status, 0) != 0)) {
    return false;
  }
  return S_ISREG(status.st_mode) || S_ISDIR(status.st_mode);
}

int ListSlowly(const std::string& root, std::string_view path, Directory& directory) {
  const int fd = OpenSlowly(root, path);
  if (fd < 0) return errno;
  const std::unique_ptr<DIR, int (*)(DIR*)> stream(fdopendir(fd), closedir);
  if (stream == nullptr) {
    CloseKeepingErrno(fd);
    return errno;
  }
  for (;;) {
    errno = 0;
    const dirent* entry = readdir(stream.get());
    if (entry == nullptr) return errno;
    struct stat status;
    if (!Inspect(root, Concat(path, entry->d_name), fd, entry->d_name, status)) continue;
    if (directory.entries.size() == kMaxListed) {
      directory.complete = false;
      return 0;
    }
    directory.entries.push_back({entry->d_name, S_ISDIR(status.st_mode),
                                 static_cast<std::uint64_t>(status.st_size), status.st_mtime});
  }
}

}  // namespace

OpenFile::OpenFile(int fd) : fd_(fd) {
  if (fd < 0 || fstat(fd, &status_) != 0) error_ = errno;
}

OpenFile::~OpenFile() {
  if (fd_ >= 0) Close(fd_);
}

bool OpenFile::HasChanged() const {
  struct stat now;
  return fstat(fd_, &now) != 0 || now.st_size != status_.st_size ||
         now.st_mtim.tv_sec != status_.st_mtim.tv_sec ||
         now.st_mtim.tv_nsec != status_.st_mtim.tv_nsec;
}

OpenFile Folder::Open(std::string_view path) const {
  // Any other failure may mean a link, a cold cache, or a kernel that lacks or forbids the call.
  const int fd = OpenQuickly(root_, path);
  if (fd >= 0 || errno == ENOENT || errno == EMFILE) return OpenFile(fd);
  return OpenFile(Offload([&] { return OpenSlowly(root_, path); }));
}

int Folder::List(std::string_view path, Directory& directory) const {
  return Offload([&] { return ListSlowly(root_, path, directory); });
}

}  // namespace uk::http::internal
