#include "uk/syscalls/internal/private_copies.h"

#include <sys/mman.h>
#include <sys/syscall.h>

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <new>

#include "uk/arch/cpu.h"
#include "uk/sched/internal/interface.h"
#include "uk/syscalls/internal/result.h"

namespace uk::internal {
namespace {

constexpr std::uintptr_t kWord = sizeof(void*);
constexpr int kAddressBits = 47;
// How many bytes libstdc++'s string has in itself, and how far from its start they are.
constexpr std::uintptr_t kShortString = 16;

// The advice changes nothing, and is refused where there is no memory.
bool IsMapped(std::uintptr_t address) {
  const std::uintptr_t page = address / arch::kPageSize * arch::kPageSize;
  return Sys(SYS_madvise, page, arch::kPageSize, MADV_WILLNEED) != -ENOMEM;
}

// It may be another variable, which another kernel thread writes.
__attribute__((no_sanitize("thread"))) bool PointsIntoItself(const std::uintptr_t* string) {
  return *string == reinterpret_cast<std::uintptr_t>(string) + kShortString;
}

const std::uintptr_t* ShortStringAround(const void* data, std::size_t size) {
  const auto begin = reinterpret_cast<std::uintptr_t>(data);
  for (std::uintptr_t text = begin / kWord * kWord; text + kShortString >= begin + size;
       text -= kWord) {
    const auto* const string = reinterpret_cast<const std::uintptr_t*>(text - kShortString);
    if (IsShared(string, kWord) && PointsIntoItself(string)) return string;
  }
  return nullptr;
}

}  // namespace

// With internal linkage, the gold linker can misplace it in a shared library.
[[gnu::tls_model("initial-exec")]] constinit thread_local const ThreadView* caller_of_libc =
    nullptr;

[[gnu::noinline]] void NoteCallerOfLibc(const ThreadView* thread) { caller_of_libc = thread; }

bool IsShared(std::span<const iovec> pieces) {
  return IsShared(pieces.data(), pieces.size_bytes()) ||
         std::ranges::any_of(pieces, [](iovec one) { return IsShared(one.iov_base, one.iov_len); });
}

bool IsShared(const msghdr& message) {
  return IsShared(&message, sizeof message) ||
         IsShared(std::span(message.msg_iov, message.msg_iovlen)) ||
         IsShared(message.msg_name, message.msg_namelen) ||
         IsShared(message.msg_control, message.msg_controllen);
}

PrivateCopies::PrivateCopies()
    : thread_(ThreadView::Current()), for_libc_(thread_ != nullptr && thread_ == caller_of_libc) {
  if (thread_ != nullptr) thread_->AddPin();
}

PrivateCopies::~PrivateCopies() {
  if (thread_ != nullptr) thread_->RemovePin();
}

void PrivateCopies::PutBack(std::size_t bytes_moved) {
  for (const Range& range : ranges_) {
    const std::size_t moved =
        std::min(bytes_moved - std::min(bytes_moved, range.position), range.size);
    std::size_t begin = 0;
    std::size_t end = range.size;
    if (!for_libc_ && range.role == Role::kSent) begin = moved;
    if (!for_libc_ && range.role == Role::kFilled) end = moved;
    if (!for_libc_ && range.role == Role::kRead) end = 0;
    if (begin == end || HasMovedToHeap(range)) continue;
    std::memcpy(range.original + begin, range.copy + begin, end - begin);
  }
  if (filled_message_ != nullptr) {
    filled_message_->msg_namelen = message_.msg_namelen;
    filled_message_->msg_controllen = message_.msg_controllen;
    filled_message_->msg_flags = message_.msg_flags;
  }
}

// A short std::string or absl::InlinedVector keeps its bytes in itself. If a neighbour has made it
// longer, they have become its capacity or its pointer, and putting them back would wreck it.
bool PrivateCopies::HasMovedToHeap(const Range& range) {
  if (range.string != nullptr) return !PointsIntoItself(range.string);
  if (range.role != Role::kSent || reinterpret_cast<std::uintptr_t>(range.original) % kWord != 0 ||
      !IsShared(range.original, kWord)) {
    return false;
  }
  std::uintptr_t first = 0;
  std::memcpy(&first, range.original, kWord);
  return first % kWord == 0 && first >> kAddressBits == 0 && IsMapped(first);
}

msghdr* PrivateCopies::ToFill(msghdr& message) {
  filled_message_ = &message;
  return Copy(message, Role::kFilled);
}

void* PrivateCopies::Copy(const void* data, std::size_t size, Role role) {
  const std::size_t position = position_;
  if (role == Role::kSent || role == Role::kFilled) position_ += size;
  auto* const original = static_cast<std::byte*>(const_cast<void*>(data));
  if (!IsShared(data, size)) return original;
  std::byte* const copy = Allocate(data, size);
  if (fills_from_original_ || role != Role::kFilled) std::memcpy(copy, data, size);
  ranges_.push_back({role, original, copy, size, position, ShortStringAround(data, size)});
  return copy;
}

iovec* PrivateCopies::Copy(std::span<const iovec> pieces, Role role) {
  if (!IsShared(pieces)) return const_cast<iovec*>(pieces.data());
  Of(pieces.data(), pieces.size_bytes());
  auto* const copy = reinterpret_cast<iovec*>(Allocate(pieces.data(), pieces.size_bytes()));
  std::ranges::transform(pieces, copy, [&](iovec piece) {
    return iovec{Copy(piece.iov_base, piece.iov_len, role), piece.iov_len};
  });
  return copy;
}

msghdr* PrivateCopies::Copy(const msghdr& message, Role role) {
  const Role others = role == Role::kSent ? Role::kRead : Role::kUpdated;
  Of(&message, sizeof message);
  message_ = message;
  message_.msg_name = Copy(message.msg_name, message.msg_namelen, others);
  message_.msg_iov = Copy(std::span(message.msg_iov, message.msg_iovlen), role);
  message_.msg_control = Copy(message.msg_control, message.msg_controllen, others);
  return &message_;
}

// As well aligned as the original, up to a page, which is what O_DIRECT can ask for.
std::byte* PrivateCopies::Allocate(const void* like, std::size_t size) {
  const auto address = reinterpret_cast<std::uintptr_t>(like);
  const std::size_t alignment = std::min<std::size_t>(address & -address, arch::kPageSize);
  std::size_t room = size + alignment;
  void* memory = memory_.emplace_back(std::make_unique_for_overwrite<std::byte[]>(room)).get();
  return static_cast<std::byte*>(std::align(alignment, size, memory, room));
}

ssize_t WithCopies(absl::FunctionRef<ssize_t(PrivateCopies&)> call) {
  try {
    PrivateCopies own;
    const ssize_t result = call(own);
    own.PutBack(std::max<ssize_t>(result, 0));
    return result;
  } catch (const std::bad_alloc&) {
    return ToPosix(-ENOMEM);
  }
}

}  // namespace uk::internal
