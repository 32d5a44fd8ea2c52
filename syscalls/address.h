// Socket addresses, and name look-up that suspends only the caller.
//
//   127.0.0.1:8080   [::1]:8080   [fe80::1%eth0]:8080   Numeric.
//   unix:/run/app.sock   unix:@name                     A path, or an abstract name.
//   example.com:443                                     Resolve only.
//   :8080                                               Resolve only: every interface.

#ifndef UK_SYSCALLS_ADDRESS_H_
#define UK_SYSCALLS_ADDRESS_H_

#include <netdb.h>
#include <sys/socket.h>

#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"
#include "uk/sync/deadline.h"
#include "uk/syscalls/version.h"

namespace uk {

class Address {
 public:
  // No address: its family is AF_UNSPEC.
  Address() = default;
  Address(const sockaddr* address, socklen_t size);

  // Looks nothing up. InvalidArgument for a host name.
  static absl::StatusOr<Address> Parse(std::string_view text);

  int family() const { return storage_.ss_family; }
  // The IP address without brackets, or the Unix path.
  std::string host() const;
  // Zero unless it is an IP address.
  int port() const;
  // In the form that Parse reads.
  std::string ToString() const;

  const sockaddr* data() const { return reinterpret_cast<const sockaddr*>(&storage_); }
  socklen_t size() const { return size_; }

  friend bool operator==(const Address& a, const Address& b);

 private:
  sockaddr_storage storage_{};
  socklen_t size_ = 0;
};

// At least one address, in the order to try. A name is looked up through Offload, cancellably.
// NotFound for an unknown name, Unavailable if the resolver failed.
absl::StatusOr<std::vector<Address>> Resolve(std::string_view text, Deadline deadline = {});

// getaddrinfo. A look-up that is cut short gives EAI_SYSTEM, with errno as in io.h.
int GetAddrInfo(const char* host, const char* service, const addrinfo* hints, addrinfo** result,
                Deadline deadline = {});

}  // namespace uk

#endif  // UK_SYSCALLS_ADDRESS_H_
