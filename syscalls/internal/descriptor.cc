#include "uk/syscalls/internal/descriptor.h"

#include <pthread.h>
#include <sys/mman.h>
#include <sys/socket.h>

#include <algorithm>
#include <cerrno>
#include <climits>
#include <new>
#include <utility>

#include "uk/reactor/internal/interface.h"

namespace uk::internal {
namespace {

// Two levels that never move or shrink, so a look-up takes no lock. Untouched pages cost nothing.
constexpr int kChunkSize = 16384;
static_assert(sizeof(Descriptor) == arch::kCacheLineSize);
constexpr std::size_t kChunkBytes = kChunkSize * sizeof(Descriptor);
constinit std::atomic<Descriptor*> chunks[INT_MAX / kChunkSize + 1];
constinit std::atomic<int> highest_fd{-1};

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
  [[maybe_unused]] static const int registered = pthread_atfork(nullptr, nullptr, ResetAllInChild);
  std::atomic<Descriptor*>& slot = chunks[fd / kChunkSize];
  if (slot.load() == nullptr && AddChunk(slot) == nullptr) return nullptr;
  for (int highest = highest_fd.load(); highest < fd;) {
    highest_fd.compare_exchange_weak(highest, fd);
  }
  return Find(fd);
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
      entry->closing_ = false;
      entry->uses_ = nullptr;
      entry->closer_ = nullptr;
      for (std::atomic<bool>& taken : entry->readiness_taken) taken.store(false);
      entry->accepts_in_ring.store(0);
    }
  }
}

std::uint32_t Descriptor::Own(bool is_tcp) {
  const LockGuard lock(lock_);
  if (++last_epoch_ == 0) ++last_epoch_;
  is_tcp_ = is_tcp;
  emptied_by.store(nullptr, std::memory_order_relaxed);
  epoch_.store(last_epoch_, std::memory_order_relaxed);
  return last_epoch_;
}

long Descriptor::Retire(Fd fd, absl::FunctionRef<long()> close) UK_NO_THREAD_SAFETY_ANALYSIS {
  lock_.lock();
  if (closing_ || (fd.epoch != 0 && fd.epoch != epoch())) {
    lock_.unlock();
    return -EBADF;
  }
  if (uses_ != nullptr) {
    closing_ = true;
    bool shuts_down = false;
    for (Use* use = uses_; use != nullptr; use = use->next_) {
      use->ended_.store(true);
      use->closed_->store(true);
      if (use->parker_->ClaimIfInterruptible(WaitStatus::kClosed)) {
        use->parker_->Unpark();
      } else if (use->blocks_in_kernel_) {
        shuts_down = true;
      }
    }
    if (shuts_down) Sys(SYS_shutdown, fd.number, SHUT_RDWR);  // Only once every call knows why.
    const Wait wait{.what = "close", .fd = fd.number, .interruptible = false};
    Parker& parker = *(closer_ = &Parker::Current());
    parker.Arm(wait);
    lock_.unlock();
    parker.Park(wait);
    lock_.lock();
    closing_ = false;
  }
  epoch_.store(0, std::memory_order_relaxed);
  hint.store(Hint::kNone, std::memory_order_relaxed);
  // Under the lock: no call may slip in before it, and one on the number's next file must not fail.
  const long result = close();
  lock_.unlock();
  return result;
}

int Use::Observe(int fd) {
  descriptor_ = Descriptor::FindOrAdd(fd);
  if (descriptor_ != nullptr) return 0;
  return fd < 0 ? -EBADF : -ENOMEM;
}

int Use::Begin(Fd fd, std::atomic<bool>& closed, bool blocks_in_kernel) {
  if (const int error = Observe(fd.number); error != 0) return error;
  Descriptor* const entry = descriptor_;
  parker_ = &Parker::Current();
  closed_ = &closed;
  blocks_in_kernel_ = blocks_in_kernel;
  const LockGuard lock(entry->lock_);
  if (entry->closing_ || (fd.epoch != 0 && fd.epoch != entry->epoch())) {
    ended_.store(true);
    return -EBADF;
  }
  listed_ = true;
  link_ = &entry->uses_;
  next_ = std::exchange(entry->uses_, this);
  if (next_ != nullptr) next_->link_ = &next_;
  return 0;
}

Use::~Use() {
  if (!listed_) return;
  Parker* closer = nullptr;
  {
    const LockGuard lock(descriptor_->lock_);
    *link_ = next_;
    if (next_ != nullptr) next_->link_ = link_;
    if (descriptor_->uses_ == nullptr) closer = std::exchange(descriptor_->closer_, nullptr);
  }
  if (closer != nullptr && closer->Claim(WaitStatus::kOk)) closer->Unpark();
}

long RetireFd(Fd fd, absl::FunctionRef<long()> close) {
  Descriptor* const entry = Descriptor::Find(fd.number);
  return entry != nullptr ? entry->Retire(fd, close) : close();
}

void ForgetHint(int fd) {
  if (Descriptor* entry = Descriptor::Find(fd)) {
    entry->hint.store(Descriptor::Hint::kNone, std::memory_order_relaxed);
  }
}

}  // namespace uk::internal
