// The folder that a file handler serves. Nothing outside it, and nothing hidden, can be opened.

#ifndef UK_HTTPD_INTERNAL_FOLDER_H_
#define UK_HTTPD_INTERNAL_FOLDER_H_

#include <sys/stat.h>

#include <string>
#include <string_view>
#include <utility>

#include "uk/httpd/internal/protocol/listing.h"

namespace uk::http::internal {

// A file of any type, open for reading, or the reason why not.
class OpenFile {
 public:
  // Takes the result of an open, just after the call.
  explicit OpenFile(int fd);

  OpenFile(OpenFile&& other) noexcept
      : fd_(std::exchange(other.fd_, -1)), error_(other.error_), status_(other.status_) {}
  ~OpenFile();

  int error() const { return error_; }  // An errno value, or 0.
  int fd() const { return fd_; }
  // As it was when it was opened.
  const struct stat& status() const { return status_; }
  bool is_regular() const { return S_ISREG(status_.st_mode); }
  bool is_directory() const { return S_ISDIR(status_.st_mode); }

  // Whether it has been written to since. Being renamed or replaced does not count.
  bool HasChanged() const;

 private:
  int fd_;
  int error_ = 0;
  struct stat status_ = {};
};

// The root is looked up anew each time, so it may be replaced, or be a link that is switched. Paths
// are normal and not hidden. Only the caller waits for the disk.
class Folder {
 public:
  explicit Folder(std::string absolute_root) : root_(std::move(absolute_root)) {}

  // A link that leads out of the root, or to something hidden, is ENOENT.
  OpenFile Open(std::string_view path) const;

  // Lists the files and directories that Open would open. Returns an errno value, or 0.
  int List(std::string_view path, Directory& directory) const;

 private:
  const std::string root_;
};

}  // namespace uk::http::internal

#endif  // UK_HTTPD_INTERNAL_FOLDER_H_
