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
// Address space that is kept between bursts. Its page tables take a 512th of this.
constexpr std::size_t kSpareBytes = std::size_t{8} << 30;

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
  MarkFree(taken);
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
  if (chunk.free == all_blocks()) --empty_chunks_;
  chunk.free &= ~bit;
  if (chunk.free == 0) with_free_blocks_.erase(base);
  return block + kStackGuardSize;
}

std::size_t Arena::TakeReady(std::span<std::byte*> stacks) {
  if (with_free_blocks_.empty()) return 0;
  std::byte* const base = *with_free_blocks_.rbegin();
  Chunk& chunk = chunks_[base];
  if (chunk.free == all_blocks() && chunk.guarded != 0) --empty_chunks_;
  std::size_t count = 0;
  for (; count < stacks.size() && (chunk.free & chunk.guarded) != 0; ++count) {
    const int index = std::countr_zero(chunk.free & chunk.guarded);
    chunk.free &= ~(std::uint64_t{1} << index);
    stacks[count] = base + index * block_size_ + kStackGuardSize;
  }
  if (chunk.free == 0) with_free_blocks_.erase(base);
  return count;
}

void Arena::Return(std::vector<std::byte*>& stacks) {
  std::sort(stacks.begin(), stacks.end());
  for (std::size_t first = 0, end = 0; first < stacks.size(); first = end) {
    end = first + 1;
    while (end < stacks.size() && stacks[end] == stacks[end - 1] + block_size_) ++end;
    // Both kinds of guard survive this. It fails only on locked memory, which is meant to stay.
    madvise(stacks[first], (end - first) * block_size_ - kStackGuardSize, MADV_DONTNEED);
  }
  MarkFree(stacks);
  stacks.clear();
  // Guards made by mprotect use up mappings, which the rest of the process may need.
  UnmapEmptyChunks(guard_ == StackGuard::kMadvise ? kSpareBytes / chunk_size() : 0);
}

void Arena::UnmapSpare() { UnmapEmptyChunks(0); }

void Arena::MarkFree(std::span<std::byte* const> stacks) {
  auto found = chunks_.end();
  for (std::byte* const stack : stacks) {
    if (found == chunks_.end() || stack < found->first || stack >= found->first + chunk_size()) {
      found = std::prev(chunks_.upper_bound(stack));
    }
    auto& [base, chunk] = *found;
    if (chunk.free == 0) with_free_blocks_.insert(base);
    chunk.free |= std::uint64_t{1} << (static_cast<std::size_t>(stack - base) / block_size_);
    if (chunk.free == all_blocks()) ++empty_chunks_;
  }
}

void Arena::UnmapEmptyChunks(std::size_t spare) {
  for (auto base = with_free_blocks_.begin(); base != with_free_blocks_.end() &&
                                              empty_chunks_ > spare &&
                                              chunks_.size() > chunks_to_keep_;) {
    if (chunks_[*base].free == all_blocks() && munmap(*base, chunk_size()) == 0) {
      --empty_chunks_;
      chunks_.erase(*base);
      base = with_free_blocks_.erase(base);
    } else {
      ++base;
    }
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
  ++empty_chunks_;
  return absl::OkStatus();
}

absl::Status Arena::Guard(std::byte* block) {
  if (guard_ == StackGuard::kMadvise) {
    if (madvise(block, kStackGuardSize, kMadviseGuardInstall) == 0) return absl::OkStatus();
    // Locked memory cannot take such guards, and a sandbox that was entered later may refuse them.
    if (errno == ENOMEM || !may_fall_back_) return Exhausted("guard (MADV_GUARD_INSTALL)", "");
    guard_ = StackGuard::kMprotect;
  }
  if (mprotect(block, kStackGuardSize, PROT_NONE) == 0) return absl::OkStatus();
  return Exhausted("guard (mprotect)",
                   " (each stack takes two mappings: raise the sysctl vm.max_map_count)");
}

}  // namespace uk::internal
