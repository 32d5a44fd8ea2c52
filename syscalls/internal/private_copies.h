// The threads of a cpu_vp share its `thread_local` variables. While a call is suspended, a
// neighbour could thus change the bytes that it is yet to send, or those that it has received. So
// such a call works on copies:
//
//   if (IsShared(buffer, size)) {
//     return WithCopies([&](PrivateCopies& own) { return Read(fd, own.ToFill(...), size); });
//   }
//
// What goes back into place as it returns depends on the caller. One that was written for this
// runtime may share the memory on purpose, so it gets only the call's results, and the bytes that a
// send has left for the next. One that came through libc's names believes that the memory is its
// own, so it gets everything back: it may send a buffer twice, or count on zeros behind its data.

#ifndef UK_SYSCALLS_INTERNAL_PRIVATE_COPIES_H_
#define UK_SYSCALLS_INTERNAL_PRIVATE_COPIES_H_

#include <sys/socket.h>
#include <sys/uio.h>

#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <string_view>
#include <type_traits>
#include <vector>

#include "absl/functional/function_ref.h"
#include "uk/arch/internal/interface.h"

namespace uk::internal {

class ThreadView;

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

  // For an argument other than the bytes to move. The call may change it unless T is const.
  template <typename T>
  T* Of(T* data, std::size_t size) {
    return static_cast<T*>(Copy(data, size, std::is_const_v<T> ? Role::kRead : Role::kUpdated));
  }

  // For the bytes, which the call's result counts.
  const void* ToSend(const void* data, std::size_t size) { return Copy(data, size, Role::kSent); }
  void* ToFill(void* room, std::size_t size) { return Copy(room, size, Role::kFilled); }
  std::string_view ToSend(std::string_view text) {
    return {static_cast<const char*>(ToSend(text.data(), text.size())), text.size()};
  }
  std::span<char> ToFill(std::span<char> room) {
    return {static_cast<char*>(ToFill(room.data(), room.size())), room.size()};
  }
  iovec* ToSend(std::span<const iovec> pieces) { return Copy(pieces, Role::kSent); }
  iovec* ToFill(std::span<const iovec> pieces) { return Copy(pieces, Role::kFilled); }
  msghdr* ToSend(const msghdr& message) { return Copy(message, Role::kSent); }
  // Only one. It gets the lengths and flags that the call leaves in its copy.
  msghdr* ToFill(msghdr& message);

  // Before ToFill, for a call that may count bytes without writing them.
  void StartFromOriginal() { fills_from_original_ = true; }

  void PutBack(std::size_t bytes_moved);

 private:
  enum class Role { kRead, kUpdated, kSent, kFilled };

  struct Range {
    Role role;
    std::byte* original;
    std::byte* copy;
    std::size_t size;
    std::size_t position;  // Among the bytes to move.
    // Where a short std::string that holds the range keeps its pointer to itself, or null.
    const std::uintptr_t* string;
  };

  static bool HasMovedToHeap(const Range& range);

  void* Copy(const void* data, std::size_t size, Role role);
  iovec* Copy(std::span<const iovec> pieces, Role role);
  msghdr* Copy(const msghdr& message, Role role);
  std::byte* Allocate(const void* like, std::size_t size);

  ThreadView* const thread_;
  const bool for_libc_;
  bool fills_from_original_ = for_libc_;
  std::size_t position_ = 0;
  std::vector<std::unique_ptr<std::byte[]>> memory_;
  std::vector<Range> ranges_;
  msghdr message_{};
  msghdr* filled_message_ = nullptr;
};

// Says that the calling user thread has come through one of libc's names, or null that it has left.
void NoteCallerOfLibc(const ThreadView* thread);

// Returns what `call` does, or fails with ENOMEM. The caller stays on its cpu_vp meanwhile.
[[gnu::cold]] ssize_t WithCopies(absl::FunctionRef<ssize_t(PrivateCopies&)> call);

}  // namespace uk::internal

#endif  // UK_SYSCALLS_INTERNAL_PRIVATE_COPIES_H_
