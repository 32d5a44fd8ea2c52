// The HTML page that lists a directory.

#ifndef UK_HTTPD_INTERNAL_PROTOCOL_LISTING_H_
#define UK_HTTPD_INTERNAL_PROTOCOL_LISTING_H_

#include <cstdint>
#include <ctime>
#include <string>
#include <string_view>
#include <vector>

namespace uk::http::internal {

struct DirectoryEntry {
  std::string name;
  bool is_directory = false;
  uint64_t size = 0;
  time_t modified = 0;
};

struct Directory {
  std::vector<DirectoryEntry> entries;
  bool complete = true;  // False if there were too many to list.
};

// Directories come first, then files, each in byte order. `path` is decoded and ends with a slash.
std::string RenderListing(std::string_view path, Directory directory);

}  // namespace uk::http::internal

#endif  // UK_HTTPD_INTERNAL_PROTOCOL_LISTING_H_
