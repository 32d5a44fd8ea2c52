// Small files that were asked for in the current second.
//
// An entry is good until the second on the clock changes, and then they all go. That one rule
// bounds how stale an answer can be, keeps only files that are hot, and lets an entry hold its
// finished response, Date included. Its price is one more read of each hot file per second.

#ifndef UK_HTTPD_INTERNAL_FILE_CACHE_H_
#define UK_HTTPD_INTERNAL_FILE_CACHE_H_

#include <cstddef>
#include <ctime>
#include <memory>
#include <mutex>
#include <string>
#include <string_view>
#include <unordered_map>
#include <utility>

#include "uk/httpd/internal/protocol/conditional.h"
#include "uk/sched/per_cpu_vp.h"
#include "uk/sync/spin_lock.h"

namespace uk::http::internal {

struct SmallFile {
  std::string_view body() const {
    return std::string_view(response).substr(response.size() - version.size);
  }

  std::string path;  // As requested.
  std::string_view media_type;
  Version version;
  std::string response;  // The whole answer to a plain GET.
};

class FileCache {
 public:
  explicit FileCache(std::size_t bytes_per_cpu_vp) : capacity_(bytes_per_cpu_vp) {}

  std::shared_ptr<const SmallFile> Find(std::string_view path, std::time_t now) {
    Part& part = parts_.local();
    std::unique_lock lock(part.lock);
    if (part.second != now) [[unlikely]] {
      const Files expired = std::exchange(part.files, {});
      part.second = now;
      part.bytes = 0;
      lock.unlock();
      return nullptr;
    }
    const auto found = part.files.find(path);
    return found == part.files.end() ? nullptr : found->second;
  }

  // Keeps `file` if there is room. `now` is that of the Find that missed.
  void Offer(const std::shared_ptr<const SmallFile>& file, std::time_t now) {
    const std::size_t bytes = file->path.size() + file->response.capacity() + kEntryOverhead;
    Part& part = parts_.local();
    const std::lock_guard lock(part.lock);
    if (part.second != now || bytes > capacity_ - part.bytes) return;
    if (part.files.emplace(file->path, file).second) part.bytes += bytes;
  }

 private:
  using Files = std::unordered_map<std::string_view, std::shared_ptr<const SmallFile>>;

  static constexpr std::size_t kEntryOverhead = 512;

  struct Part {
    SpinLock lock;
    std::time_t second = 0;
    std::size_t bytes = 0;
    Files files;
  };

  const std::size_t capacity_;
  PerCpuVp<Part> parts_;
};

}  // namespace uk::http::internal

#endif  // UK_HTTPD_INTERNAL_FILE_CACHE_H_
