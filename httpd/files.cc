#include "uk/httpd/files.h"

#include <unistd.h>

#include <algorithm>
#include <cstdlib>
#include <cstring>
#include <ctime>
#include <memory>
#include <utility>

#include "uk/httpd/internal/file_cache.h"
#include "uk/httpd/internal/folder.h"
#include "uk/httpd/internal/protocol/date.h"
#include "uk/httpd/internal/protocol/mime.h"
#include "uk/httpd/internal/protocol/syntax.h"
#include "uk/httpd/internal/protocol/url.h"
#include "uk/syscalls/io.h"

namespace uk::http {
namespace internal {
namespace {

constexpr off_t kMaxSmallFile = 64 << 10;
constexpr std::size_t kHeadSize = 320;  // Enough for that of any small file.
// The end of a large file, which is held back until the file is known not to have changed.
constexpr std::uint64_t kLastPiece = 32 << 10;

// The same on every machine that has a copy with its times kept, so it leaves out the inode.
Version VersionOf(const struct stat& status, std::time_t now) {
  return {.etag = Concat("\"", Digits(status.st_mtim.tv_sec, 16), ".",
                         Digits(status.st_mtim.tv_nsec, 16), "-", Digits(status.st_size, 16), "\""),
          .modified = std::min(status.st_mtime, now),
          .size = static_cast<std::uint64_t>(status.st_size)};
}

// Calls `add(name, value)` for each field of a 200 or 206, framing and Date aside.
template <typename Function>
void Describe(const Version& version, std::string_view media_type, Function add) {
  std::string modified;
  AppendHttpDate(modified, version.modified);
  add("Content-Type", media_type);
  add("Last-Modified", modified);
  add("ETag", version.etag);
  add("Accept-Ranges", "bytes");
}

// Answers with what `selection` calls for. `send_bytes()` sends the selected part of the file.
template <typename Function>
absl::Status Answer(Response& response, const Selection& selection, const Version& version,
                    std::string_view media_type, Function send_bytes) {
  if (selection.status == 304) response.AddField("ETag", version.etag);
  if (selection.status == 416) {
    response.AddField("Content-Range", Concat("bytes */", Digits(version.size)));
  }
  if (selection.status >= 300) return response.SendStatus(selection.status);
  if (selection.status == 206) {
    response.AddField("Content-Range", Concat("bytes ", Digits(selection.offset), "-",
                                              Digits(selection.offset + selection.length - 1), "/",
                                              Digits(version.size)));
  }
  response.SetStatus(selection.status);
  response.SetLength(selection.length);
  Describe(version, media_type, [&](auto name, auto value) { response.AddField(name, value); });
  return send_bytes();
}

absl::Status AnswerOtherMethod(std::string_view method, Response& response) {
  static constexpr std::string_view kKnown[] = {"OPTIONS", "POST",  "PUT",
                                                "DELETE",  "PATCH", "TRACE"};
  if (std::find(std::begin(kKnown), std::end(kKnown), method) == std::end(kKnown)) {
    return response.SendStatus(501);
  }
  response.AddField("Allow", "GET, HEAD, OPTIONS");
  return response.SendStatus(method == "OPTIONS" ? 204 : 405);
}

bool MeansAbsent(int error) {
  return error == ENOENT || error == ENOTDIR || error == ELOOP || error == ENAMETOOLONG ||
         error == ENXIO || error == ENODEV;
}

absl::Status AnswerError(int error, Response& response) {
  if (MeansAbsent(error)) return response.SendStatus(404);
  if (error == EACCES || error == EPERM) return response.SendStatus(403);
  if (error == EMFILE || error == ENFILE || error == ENOMEM || error == EAGAIN) {
    response.AddField("Retry-After", "1");
    response.AddField("Connection", "close");  // Which gives a descriptor back.
    return response.SendStatus(503, std::strerror(error));
  }
  return absl::InternalError(Concat("cannot read the file: ", std::strerror(error)));
}

absl::Status RedirectToSlash(const Request& request, Response& response) {
  const std::string_view query = request.query();
  response.AddField("Location", Concat(EncodePath(request.path()), query.empty() ? "/" : "/?",
                                       EncodeQuery(query)));
  return response.SendStatus(301);
}

// Fills in `small.response`. Returns an errno value, which is EAGAIN if the file is being written.
int Prepare(const OpenFile& file, std::time_t now, SmallFile& small) {
  std::string& text = small.response;
  text.reserve(kHeadSize + small.version.size);
  text = "HTTP/1.1 200 OK\r\n";
  Describe(small.version, small.media_type,
           [&](auto name, auto value) { Append(text, name, ": ", value, kCrlf); });
  text += "Date: ";
  AppendHttpDate(text, now);
  Append(text, "\r\nContent-Length: ", Digits(small.version.size), "\r\n\r\n");
  const std::size_t start = text.size();
  text.resize(start + small.version.size);
  for (std::size_t end = start; end < text.size();) {
    const ssize_t size =
        Pread(file.fd(), &text[end], text.size() - end, static_cast<off_t>(end - start));
    if (size <= 0) return size < 0 ? errno : EAGAIN;
    end += size;
  }
  return file.HasChanged() ? EAGAIN : 0;
}

absl::Status SendLarge(const Request& request, Response& response, const OpenFile& file,
                       std::string_view media_type, std::time_t now) {
  const bool is_get = request.method() == "GET";
  const Version version = VersionOf(file.status(), now);
  const Selection part = Select(request.fields(), is_get, version, now);
  return Answer(response, part, version, media_type, [&] {
    if (!is_get) return response.Send();
    const std::uint64_t most = part.length - std::min(part.length, kLastPiece);
    if (most > 0) {
      if (absl::Status sent = response.WriteFile(file.fd(), part.offset, most); !sent.ok())
        return sent;
    }
    if (file.HasChanged()) return absl::AbortedError("the file changed while it was being sent");
    return response.WriteFile(file.fd(), part.offset + most, part.length - most);
  });
}

}  // namespace

class FileServer {
 public:
  FileServer(std::string root, const FileOptions& options)
      : folder_(std::move(root)), listing_(options.listing), cache_(options.cache_bytes) {}

  absl::Status Serve(const Request& request, Response& response) {
    if (request.method() != "GET" && request.method() != "HEAD") {
      return AnswerOtherMethod(request.method(), response);
    }
    const std::string_view path = request.path().substr(request.prefix().size());
    const std::time_t now = std::time(nullptr);
    std::shared_ptr<const SmallFile> small = cache_.Find(path, now);
    return small != nullptr ? SendSmall(request, response, std::move(small), now)
                            : ServeFromDisk(request, response, path, now);
  }

 private:
  static absl::Status SendSmall(const Request& request, Response& response,
                                std::shared_ptr<const SmallFile> owner, std::time_t now) {
    const SmallFile& file = *owner;
    if (!response.CanSendPrepared()) return SendSelected(request, response, file, now);
    return response.SendPrepared(file.response, file.version.size, std::move(owner));
  }

  // The next two are not inlined, so that their variables do not deepen the usual request's stack.

  [[gnu::noinline]] static absl::Status SendSelected(const Request& request, Response& response,
                                                     const SmallFile& file, std::time_t now) {
    const Selection part = Select(request.fields(), request.method() == "GET", file.version, now);
    return Answer(response, part, file.version, file.media_type,
                  [&] { return response.Send(file.body().substr(part.offset, part.length)); });
  }

  [[gnu::noinline]] absl::Status ServeFromDisk(const Request& request, Response& response,
                                               std::string_view path, std::time_t now) {
    if (path.empty()) return RedirectToSlash(request, response);
    if (IsHidden(path)) return response.SendStatus(404);
    const bool wants_index = path.ends_with('/');
    const std::string name = Concat(path, wants_index ? "index.html" : "");
    auto small = std::make_shared<SmallFile>();
    int error = EAGAIN;
    for (int tries = 0; tries < 3 && error == EAGAIN; ++tries) {
      const OpenFile file = folder_.Open(name);
      if (file.is_directory() && !wants_index) return RedirectToSlash(request, response);
      if (!file.is_regular()) {
        error = file.error() != 0 ? file.error() : ENOENT;
      } else if (file.status().st_size > kMaxSmallFile) {
        return SendLarge(request, response, file, MediaType(name), now);
      } else {
        *small = {std::string(path), MediaType(name), VersionOf(file.status(), now)};
        error = Prepare(file, now, *small);
      }
    }
    if (wants_index && listing_ && MeansAbsent(error)) return SendListing(request, response, path);
    if (error != 0) return AnswerError(error, response);
    cache_.Offer(small, now);
    return SendSmall(request, response, std::move(small), now);
  }

  absl::Status SendListing(const Request& request, Response& response, std::string_view path) {
    Directory directory;
    if (const int error = folder_.List(path, directory)) return AnswerError(error, response);
    response.AddField("Content-Type", "text/html; charset=utf-8");
    return response.Send(RenderListing(request.path(), std::move(directory)));
  }

  const Folder folder_;
  const bool listing_;
  FileCache cache_;
};

}  // namespace internal

absl::StatusOr<Handler> FileHandler(std::string_view root, const FileOptions& options) {
  std::string path(root);
  if (access((path.empty() ? path : path + "/").c_str(), X_OK) != 0) {
    return absl::FailedPreconditionError("cannot serve '" + path + "': " + std::strerror(errno));
  }
  if (!path.starts_with('/')) {
    const std::unique_ptr<char, decltype(&std::free)> here(getcwd(nullptr, 0), std::free);
    if (here == nullptr) return absl::FailedPreconditionError("the current directory is gone");
    path = internal::Concat(here.get(), "/", path);
  }
  return [server = std::make_shared<internal::FileServer>(std::move(path), options)](
             Request& request, Response& response) { return server->Serve(request, response); };
}

}  // namespace uk::http
