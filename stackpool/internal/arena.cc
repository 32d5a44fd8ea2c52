#include "stackpool/internal/arena.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <bit>
#include <cerrno>
#include <cstring>

#include "absl/strings/str_cat.h"

#if __has_include(<valgrind/valgrind.h>)
#include <valgrind/valgrind.h>
#else
#define RUNNING_ON_VALGRIND 0
#endif

namespace uk::internal {
namespace {

constexpr int kMadviseGuardInstall = 102;  // Missing from older headers.
constexpr std::size_t kTargetChunkSize = std::size_t{32} << 20;

absl::Status Exhausted(const char* call, const char* advice) {
  const int error = errno;
  return absl::ResourceExhaustedError(absl::StrCat(
      "cannot make a stack: ", call, ": ", std::strerror(error), error == ENOMEM ? advice : ""));
}

}  // namespace

bool MadviseGuardsWork() {
  if (RUNNING_ON_VALGRIND != 0) return false;  // It would walk into guards that it cannot see.
  void* page =
      mmap(nullptr, arch::kPageSize, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (page == MAP_FAILED) return false;
  // Emulators accept advice that they ignore, so have the kernel try to read the guard.
  const bool works = madvise(page, arch::kPageSize, kMadviseGuardInstall) == 0 &&
                     syscall(SYS_faccessat, AT_FDCWD, page, F_OK) != 0 && errno == EFAULT;
  munmap(page, arch::kPageSize);
  return works;
}

Arena::Arena(std::size_t stack_size, StackGuard guard)
    : block_size_(kStackGuardSize + stack_size),
      blocks_per_chunk_(std::clamp<std::size_t>(kTargetChunkSize / block_size_, 1, 64)),
      may_fall_back_(guard == StackGuard::kAuto),
      guard_(guard) {
  if (may_fall_back_) guard_ = MadviseGuardsWork() ? StackGuard::kMadvise : StackGuard::kMprotect;
}

Arena::~Arena() {
  for (const auto& [base, chunk] : chunks_) munmap(base, chunk_size());
}

absl::Status Arena::Prefill(std::size_t stacks) {
  std::vector<std::byte*> taken;
  while (taken.size() < stacks) {
    const absl::StatusOr<std::byte*> stack = Take();
    if (!stack.ok()) return stack.status();
    taken.push_back(*stack);
  }
  chunks_to_keep_ = std::max(chunks_to_keep_, chunks_.size());
  for (std::byte* stack : taken) MarkFree(stack);
  return absl::OkStatus();
}

absl::StatusOr<std::byte*> Arena::Take() {
  if (with_free_blocks_.empty()) {
    if (absl::Status status = MapChunk(); !status.ok()) return status;
  }
  // New mappings go below old ones, so taking the highest lets the newest chunks drain.
  std::byte* const base = *with_free_blocks_.rbegin();
  Chunk& chunk = chunks_[base];
  const int index = std::countr_zero(chunk.free);
  const std::uint64_t bit = std::uint64_t{1} << index;
  std::byte* const block = base + index * block_size_;
  if ((chunk.guarded & bit) == 0) {
    if (absl::Status status = Guard(block); !status.ok()) return status;
    chunk.guarded |= bit;
  }
  chunk.free &= ~bit;
  if (chunk.free == 0) with_free_blocks_.erase(base);
  return block + kStackGuardSize;
}

void Arena::Return(std::vector<std::byte*>& stacks) {
  std::sort(stacks.begin(), stacks.end());
  for (std::size_t first = 0, end = 0; first < stacks.size(); first = end) {
    end = first + 1;
    while (end < stacks.size() && stacks[end] == stacks[end - 1] + block_size_) ++end;
    // Both kinds of guard survive this. It fails only on locked memory, which is meant to stay.
    madvise(stacks[first], (end - first) * block_size_ - kStackGuardSize, MADV_DONTNEED);
  }
  for (std::byte* stack : stacks) MarkFree(stack);
  stacks.clear();
}

void Arena::MarkFree(std::byte* stack) {
  const auto found = std::prev(chunks_.upper_bound(stack));
  std::byte* const base = found->first;
  Chunk& chunk = found->second;
  if (chunk.free == 0) with_free_blocks_.insert(base);
  chunk.free |= std::uint64_t{1} << (static_cast<std::size_t>(stack - base) / block_size_);
  if (chunk.free == all_blocks() && chunks_.size() > chunks_to_keep_ &&
      munmap(base, chunk_size()) == 0) {
    with_free_blocks_.erase(base);
    chunks_.erase(found);
  }
}

absl::Status Arena::MapChunk() {
  void* base = mmap(nullptr, chunk_size(), PROT_READ | PROT_WRITE,
                    MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_STACK, -1, 0);
  if (base == MAP_FAILED) {
    return Exhausted("mmap", " (see ulimit -v, vm.max_map_count and vm.overcommit_memory)");
  }
  // A huge page would make a barely used stack cost 2 MiB. This fails only where there are none.
  madvise(base, chunk_size(), MADV_NOHUGEPAGE);
  chunks_[static_cast<std::byte*>(base)] = {.free = all_blocks()};
  with_free_blocks_.insert(static_cast<std::byte*>(base));
  return absl::OkStatus();
}

absl::Status Arena::Guard(std::byte* block) {
  if (guard_ == StackGuard::kMadvise) {
    if (madvise(block, kStackGuardSize, kMadviseGuardInstall) == 0) return absl::OkStatus();
    // EINVAL comes after mlockall: locked memory cannot take such guards.
    if (errno != EINVAL || !may_fall_back_) return Exhausted("guard (MADV_GUARD_INSTALL)", "");
    guard_ = StackGuard::kMprotect;
  }
  if (mprotect(block, kStackGuardSize, PROT_NONE) == 0) return absl::OkStatus();
  return Exhausted("guard (mprotect)",
                   " (each stack takes two mappings: raise the sysctl vm.max_map_count)");
}

}  // namespace uk::internal
