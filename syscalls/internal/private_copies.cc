#include "uk/syscalls/internal/private_copies.h"

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <new>

#include "uk/arch/cpu.h"
#include "uk/sched/internal/interface.h"
#include "uk/syscalls/internal/result.h"

namespace uk::internal {
namespace {

// A short std::string keeps its characters in itself, 16 bytes behind its pointer to them. If a
// neighbour makes it longer, those bytes become its capacity, and must not be put back.
bool IsInShortString(const void* data, std::size_t size) {
  constexpr std::uintptr_t kRoom = 16, kWord = sizeof(void*);
  const auto begin = reinterpret_cast<std::uintptr_t>(data);
  for (std::uintptr_t text = begin / kWord * kWord; text + kRoom >= begin + size; text -= kWord) {
    const auto* const pointer = reinterpret_cast<const std::uintptr_t*>(text - kRoom);
    if (IsShared(pointer, kWord) && *pointer == text) return true;
  }
  return false;
}

}  // namespace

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

PrivateCopies::PrivateCopies() {
  if (ThreadView* thread = ThreadView::Current()) thread->AddPin();
}

PrivateCopies::~PrivateCopies() {
  for (const Range& range : to_put_back_) std::memcpy(range.original, range.copy, range.size);
  if (filled_message_ != nullptr) {
    filled_message_->msg_namelen = message_.msg_namelen;
    filled_message_->msg_controllen = message_.msg_controllen;
    filled_message_->msg_flags = message_.msg_flags;
  }
  if (ThreadView* thread = ThreadView::Current()) thread->RemovePin();
}

msghdr* PrivateCopies::ToFill(msghdr& message) {
  msghdr* const copy = Copy(message, /*only_read=*/false);
  filled_message_ = &message;
  return copy;
}

void* PrivateCopies::Copy(const void* data, std::size_t size, bool only_read) {
  void* const original = const_cast<void*>(data);
  if (!IsShared(data, size)) return original;
  void* const copy = Duplicate(data, size);
  if (!only_read || !IsInShortString(data, size)) to_put_back_.push_back({original, copy, size});
  return copy;
}

iovec* PrivateCopies::Copy(std::span<const iovec> pieces, bool only_read) {
  if (!IsShared(pieces)) return const_cast<iovec*>(pieces.data());
  Of(pieces.data(), pieces.size_bytes());
  auto* const copy = static_cast<iovec*>(Duplicate(pieces.data(), pieces.size_bytes()));
  for (iovec& piece : std::span(copy, pieces.size())) {
    piece.iov_base = Copy(piece.iov_base, piece.iov_len, only_read);
  }
  return copy;
}

msghdr* PrivateCopies::Copy(const msghdr& message, bool only_read) {
  Of(&message, sizeof message);
  message_ = message;
  message_.msg_name = Copy(message.msg_name, message.msg_namelen, only_read);
  message_.msg_iov = Copy(std::span(message.msg_iov, message.msg_iovlen), only_read);
  message_.msg_control = Copy(message.msg_control, message.msg_controllen, only_read);
  return &message_;
}

// As well aligned as the original, up to a page, which is what O_DIRECT can ask for.
void* PrivateCopies::Duplicate(const void* data, std::size_t size) {
  const auto address = reinterpret_cast<std::uintptr_t>(data);
  const std::size_t alignment = std::min<std::size_t>(address & -address, arch::kPageSize);
  std::size_t room = size + alignment;
  void* copy = memory_.emplace_back(std::make_unique_for_overwrite<std::byte[]>(room)).get();
  return std::memcpy(std::align(alignment, size, copy, room), data, size);
}

ssize_t WithCopies(absl::FunctionRef<ssize_t(PrivateCopies&)> call) {
  try {
    PrivateCopies own;
    return call(own);
  } catch (const std::bad_alloc&) {
    return ToPosix(-ENOMEM);
  }
}

}  // namespace uk::internal
