// Name look-up, of address.h.

#include <algorithm>
#include <cstring>
#include <memory>
#include <optional>
#include <utility>

#include "absl/strings/str_cat.h"
#include "uk/context/thread_errno.h"
#include "uk/sched/internal/interface.h"
#include "uk/sched/offload.h"
#include "uk/sched/this_thread.h"
#include "uk/syscalls/address.h"
#include "uk/syscalls/internal/host_port.h"

namespace uk {
namespace {

// Counts as a lock of the kernel thread for as long as it lives: where libc is interposed, the
// calling thread's libc calls stay libc's own, and so neither switch nor are cancelled.
class AsIfKernelLocked {
 public:
  AsIfKernelLocked() {
    if (self_ != nullptr) ++self_->KernelLocks();
  }
  AsIfKernelLocked(const AsIfKernelLocked&) = delete;
  AsIfKernelLocked& operator=(const AsIfKernelLocked&) = delete;
  ~AsIfKernelLocked() {
    if (self_ != nullptr) --self_->KernelLocks();
  }

 private:
  internal::ThreadView* const self_ = internal::ThreadView::Current();
};

// All that a look-up touches, since it goes on after a caller that was cancelled has left.
struct Lookup {
  Lookup() = default;
  Lookup(const Lookup&) = delete;
  Lookup& operator=(const Lookup&) = delete;
  ~Lookup() {
    if (found != nullptr) freeaddrinfo(found);
  }

  void Run() {
    // Offload may run it in place, and an interposed getaddrinfo must not come back here.
    const AsIfKernelLocked direct;
    code = getaddrinfo(host ? host->c_str() : nullptr, service ? service->c_str() : nullptr,
                       hints ? &*hints : nullptr, &found);
    error = errno;
    if (code != 0) found = nullptr;
  }

  std::optional<std::string> host;
  std::optional<std::string> service;
  std::optional<addrinfo> hints;
  addrinfo* found = nullptr;
  int code = 0;
  int error = 0;
};

absl::Status LookupError(const std::string& host, int code) {
  const std::string what = "cannot look up " + internal::Quoted(host);
  if (code == EAI_SYSTEM) return absl::ErrnoToStatus(errno, what);
  const bool unknown = code == EAI_NONAME || code == EAI_NODATA || code == EAI_ADDRFAMILY;
  return {unknown ? absl::StatusCode::kNotFound : absl::StatusCode::kUnavailable,
          absl::StrCat(what, ": ", gai_strerror(code))};
}

}  // namespace

int GetAddrInfo(const char* host, const char* service, const addrinfo* hints, addrinfo** result,
                Deadline deadline) {
  const auto lookup = std::make_shared<Lookup>();
  if (host != nullptr) lookup->host = host;
  if (service != nullptr) lookup->service = service;
  if (hints != nullptr) lookup->hints = *hints;
  const WaitStatus status = OffloadCancellable([lookup] { lookup->Run(); }, deadline);
  if (status != WaitStatus::kOk) {
    errno = ToErrno(status);
    return EAI_SYSTEM;
  }
  if (lookup->code == 0) *result = std::exchange(lookup->found, nullptr);
  if (lookup->code == EAI_SYSTEM) errno = lookup->error;
  return lookup->code;
}

absl::StatusOr<std::vector<Address>> Resolve(std::string_view text, Deadline deadline) {
  const absl::StatusOr<Address> numeric = Address::Parse(text);
  if (numeric.ok()) return std::vector{*numeric};
  const absl::StatusOr<internal::HostPort> parts = internal::SplitHostPort(text);
  if (text.starts_with(internal::kUnixPrefix) || !parts.ok() || parts->bracketed) {
    return numeric.status();
  }
  const std::string port = std::to_string(parts->port);
  if (parts->host.empty()) {
    return std::vector{*Address::Parse("[::]:" + port), *Address::Parse("0.0.0.0:" + port)};
  }

  const addrinfo hints{.ai_flags = AI_NUMERICSERV, .ai_socktype = SOCK_STREAM};
  addrinfo* found = nullptr;
  const int code = GetAddrInfo(parts->host.c_str(), port.c_str(), &hints, &found, deadline);
  if (code != 0) return LookupError(parts->host, code);
  std::vector<Address> addresses;
  for (const addrinfo* item = found; item != nullptr; item = item->ai_next) {
    const Address address(item->ai_addr, item->ai_addrlen);
    if (std::find(addresses.begin(), addresses.end(), address) == addresses.end()) {
      addresses.push_back(address);
    }
  }
  freeaddrinfo(found);
  return addresses;
}

}  // namespace uk
