// The threads of a cpu_vp share its `thread_local` variables. While a call is suspended, a
// neighbour could thus change the bytes that it is yet to send, or those that it has received. So
// such a call works on copies, which go back into place as it returns:
//
//   if (IsShared(buffer, size)) {
//     return WithCopies([&](PrivateCopies& own) { return Read(fd, own.Of(buffer, size), size); });
//   }
//
// What was only read goes back too, since the caller may well send it a second time.

#ifndef UK_SYSCALLS_INTERNAL_PRIVATE_COPIES_H_
#define UK_SYSCALLS_INTERNAL_PRIVATE_COPIES_H_

#include <sys/socket.h>
#include <sys/uio.h>

#include <cstddef>
#include <memory>
#include <span>
#include <string_view>
#include <type_traits>
#include <vector>

#include "absl/functional/function_ref.h"
#include "uk/arch/internal/interface.h"

namespace uk::internal {

// Whether any of it is the cpu_vp's. The vectors must be readable.
inline bool IsShared(const void* data, std::size_t size) { return InTlsBlock(data, size); }
bool IsShared(std::span<const iovec> pieces);
bool IsShared(const msghdr& message);

// Each function returns what to use in place of its argument, which is the same unless it is
// shared.
class PrivateCopies {
 public:
  PrivateCopies();
  PrivateCopies(const PrivateCopies&) = delete;
  PrivateCopies& operator=(const PrivateCopies&) = delete;
  ~PrivateCopies();

  template <typename T>
  T* Of(T* data, std::size_t size) {
    return static_cast<T*>(Copy(data, size, /*only_read=*/std::is_const_v<T>));
  }
  std::span<char> Of(std::span<char> room) { return {Of(room.data(), room.size()), room.size()}; }
  std::string_view Of(std::string_view text) { return {Of(text.data(), text.size()), text.size()}; }

  iovec* ToSend(std::span<const iovec> pieces) { return Copy(pieces, /*only_read=*/true); }
  iovec* ToFill(std::span<const iovec> pieces) { return Copy(pieces, /*only_read=*/false); }
  msghdr* ToSend(const msghdr& message) { return Copy(message, /*only_read=*/true); }
  // Only one. It gets the lengths and flags that the call leaves in its copy.
  msghdr* ToFill(msghdr& message);

 private:
  struct Range {
    void* original;
    void* copy;
    std::size_t size;
  };

  void* Copy(const void* data, std::size_t size, bool only_read);
  iovec* Copy(std::span<const iovec> pieces, bool only_read);
  msghdr* Copy(const msghdr& message, bool only_read);
  void* Duplicate(const void* data, std::size_t size);

  std::vector<std::unique_ptr<std::byte[]>> memory_;
  std::vector<Range> to_put_back_;
  msghdr message_{};
  msghdr* filled_message_ = nullptr;
};

// Returns what `call` does, or fails with ENOMEM. The caller stays on its cpu_vp meanwhile.
[[gnu::cold]] ssize_t WithCopies(absl::FunctionRef<ssize_t(PrivateCopies&)> call);

}  // namespace uk::internal

#endif  // UK_SYSCALLS_INTERNAL_PRIVATE_COPIES_H_
