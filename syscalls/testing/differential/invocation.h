// One call of a script: its arguments, the call itself, and all that can be seen of it afterwards.

#ifndef UK_SYSCALLS_TESTING_DIFFERENTIAL_INVOCATION_H_
#define UK_SYSCALLS_TESTING_DIFFERENTIAL_INVOCATION_H_

#include <poll.h>
#include <sys/socket.h>

#include <string>
#include <string_view>
#include <vector>

#include "uk/syscalls/testing/differential/channel.h"
#include "uk/syscalls/testing/differential/parcel.h"
#include "uk/syscalls/testing/differential/script.h"

namespace uk::test::differential {

// Whose calls are made. libc's are the runtime's too, in a program with interposition.
enum class Api { kKernel, kRuntime, kLibc };

// The size of `bytes`, and a hash of them.
std::string Digest(std::string_view bytes);

class Invocation {
 public:
  Invocation(const Action& call, const Channel& channel);
  Invocation(const Invocation&) = delete;
  Invocation& operator=(const Invocation&) = delete;

  void Run(Api api);

  // The result, or minus the error.
  long result() const { return result_; }
  // The bytes that a call has said it sent.
  std::string Sent() const;
  // What the call has left in its arguments. It closes any descriptor that the call has made.
  std::string TakeEffects();

 private:
  long Call(Api api);
  sockaddr* address() { return static_cast<sockaddr*>(message_.msg_name); }

  const Action& call_;
  const int fd_;
  int source_;
  off_t offset_;
  off_t start_ = 0;  // In the source.
  std::string bytes_;
  char* buffer_;
  std::vector<iovec> pieces_;
  sockaddr_storage addresses_[2] = {};  // The second makes room for one that is too long.
  Parcel parcel_;
  msghdr message_{};
  pollfd items_[3];
  long result_ = 0;
};

}  // namespace uk::test::differential

#endif  // UK_SYSCALLS_TESTING_DIFFERENTIAL_INVOCATION_H_
