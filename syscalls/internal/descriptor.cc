#include "uk/syscalls/internal/descriptor.h"

#include <pthread.h>
#include <sys/mman.h>

#include <algorithm>
#include <climits>
#include <new>

#include "uk/reactor/internal/interface.h"
#include "uk/syscalls/internal/file_id.h"

namespace uk::internal {
namespace {

// Two levels that never move or shrink, so a look-up takes no lock. Untouched pages cost nothing.
constexpr int kChunkSize = 16384;
static_assert(sizeof(Descriptor) == arch::kCacheLineSize);
constexpr std::size_t kChunkBytes = kChunkSize * sizeof(Descriptor);
constinit std::atomic<Descriptor*> chunks[INT_MAX / kChunkSize + 1];
constinit std::atomic<int> highest_fd{-1};
constinit std::atomic<long> process{0};  // Whose calls the table lists.
constinit std::atomic<bool> has_forked{false};
constinit bool is_forked_child = false;

[[gnu::noinline]] Descriptor* AddChunk(std::atomic<Descriptor*>& slot) {
  const long mapped = Sys(SYS_mmap, nullptr, kChunkBytes, PROT_READ | PROT_WRITE,
                          MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (mapped < 0) return nullptr;
  auto* const chunk = reinterpret_cast<Descriptor*>(mapped);
  Descriptor* other = nullptr;
  if (slot.compare_exchange_strong(other, chunk)) return chunk;
  Sys(SYS_munmap, chunk, kChunkBytes);
  return other;
}

}  // namespace

Descriptor* Descriptor::Find(int fd) {
  if (fd < 0 || fd > highest_fd.load(std::memory_order_relaxed)) return nullptr;
  Descriptor* const chunk = chunks[fd / kChunkSize].load(std::memory_order_acquire);
  return chunk != nullptr ? &chunk[fd % kChunkSize] : nullptr;
}

Descriptor* Descriptor::FindOrAdd(int fd) {
  if (Descriptor* known = Find(fd); known != nullptr || fd < 0) [[likely]] {
    return known;
  }
  std::atomic<Descriptor*>& slot = chunks[fd / kChunkSize];
  if (slot.load() == nullptr && AddChunk(slot) == nullptr) return nullptr;
  for (int highest = highest_fd.load(); highest < fd;) {
    highest_fd.compare_exchange_weak(highest, fd);
  }
  return Find(fd);
}

int Descriptor::Highest() { return highest_fd.load(); }

bool Descriptor::IsTableOurs() { return process.load() == Sys(SYS_getpid); }

// Early, since the program's own fork handlers may close descriptors, and must run after this one.
void Descriptor::ResetAllInChildren() {
  process.store(Sys(SYS_getpid));
  pthread_atfork([] { has_forked.store(true); }, nullptr, ResetAllInChild);
}

// The child has the descriptors and their owners, but none of the calls.
void Descriptor::ResetAllInChild() {
  const int highest = highest_fd.load();
  for (int index = 0; index <= highest / kChunkSize; ++index) {
    Descriptor* const chunk = chunks[index].load();
    if (chunk == nullptr) continue;
    const int last = std::min(highest - index * kChunkSize, kChunkSize - 1);
    for (Descriptor* entry = chunk; entry <= chunk + last; ++entry) {
      new (&entry->lock_) SpinLock;
      entry->inherited_ = true;
      entry->uses_ = nullptr;
      entry->retirement_ = nullptr;
      for (std::atomic<bool>& taken : entry->readiness_taken) taken.store(false);
      entry->accepts_in_ring.store(0);
    }
  }
  is_forked_child = true;
  process.store(Sys(SYS_getpid));
}

bool Descriptor::MayBeShared() const {
  return inode_.load(std::memory_order_relaxed) != 0 || has_forked.load();
}

std::uint32_t Descriptor::Own(SocketTraits traits) {
  const LockGuard lock(lock_);
  if (traits.is_new) Abandon();
  if (++last_epoch_ == 0) ++last_epoch_;
  is_tcp_ = traits.is_tcp;
  inherited_ = !traits.is_new && is_forked_child;
  fits_ring.store(traits.fits_ring, std::memory_order_relaxed);
  emptied_by.store(nullptr, std::memory_order_relaxed);
  inode_.store(0, std::memory_order_relaxed);
  // CheckOwner acquires it, and so never takes the last owner's inode for this one's.
  epoch_.store(last_epoch_, std::memory_order_release);
  return last_epoch_;
}

void Descriptor::Show(Fd fd) {
  if (inode_.load(std::memory_order_relaxed) != 0) return;
  const FileId file = FileId::Of(fd.number);
  const LockGuard lock(lock_);
  if (fd.epoch != epoch() || file.kind != FileId::Kind::kSocket) return;
  inode_.store(static_cast<std::uint32_t>(file.inode), std::memory_order_relaxed);
}

void Descriptor::CheckOwner(int fd) {
  const std::uint32_t owner = epoch_.load(std::memory_order_acquire);
  if (owner == 0) return;
  const std::uint32_t inode = inode_.load(std::memory_order_relaxed);
  const FileId file = FileId::Of(fd);
  const bool is_same = file.kind == FileId::Kind::kSocket &&
                       (inode == 0 || inode == static_cast<std::uint32_t>(file.inode));
  if (is_same || !file.known()) return;
  const LockGuard lock(lock_);
  if (owner == epoch()) Abandon();
}

void Descriptor::Renew() {
  const LockGuard lock(lock_);
  Abandon();
}

bool Descriptor::InUse() {
  const LockGuard lock(lock_);
  return uses_ != nullptr || epoch() != 0;
}

void Descriptor::ForgetFile() {
  epoch_.store(0, std::memory_order_relaxed);
  hint.store(Hint::kNone, std::memory_order_relaxed);
  generation_.store(generation_.load(std::memory_order_relaxed) + 1, std::memory_order_relaxed);
}

void NoteNewFd(int fd) {
  if (Descriptor* entry = Descriptor::Find(fd)) entry->Renew();
}

void ForgetHint(int fd) {
  if (Descriptor* entry = Descriptor::Find(fd)) {
    entry->hint.store(Descriptor::Hint::kNone, std::memory_order_relaxed);
  }
}

}  // namespace uk::internal
