// A handler that serves a folder.
//
//   absl::StatusOr<uk::http::Handler> files = uk::http::FileHandler("/srv/www");
//   if (!files.ok()) return files.status();
//   server.Handle("/static", *files);  // "/static/a.css" is /srv/www/a.css.
//
// It answers GET, HEAD and OPTIONS, with ETag, Last-Modified, every conditional and single ranges.
// A directory is its index.html. Names that start with a dot (but for /.well-known), links that
// lead to those or out of the folder, and anything but regular files are not found.

#ifndef UK_HTTPD_FILES_H_
#define UK_HTTPD_FILES_H_

#include <cstddef>
#include <string_view>

#include "absl/status/statusor.h"
#include "uk/httpd/handler.h"

namespace uk::http {

struct FileOptions {
  // Lists a directory that has no index.html. Otherwise it is not found.
  bool listing = false;

  // How much each cpu_vp may keep of files up to 64 KiB. An answer from there is at most 1 s stale.
  std::size_t cache_bytes = 16 << 20;
};

// Fails unless `root` is a directory.
absl::StatusOr<Handler> FileHandler(std::string_view root, const FileOptions& options = {});

}  // namespace uk::http

#endif  // UK_HTTPD_FILES_H_
