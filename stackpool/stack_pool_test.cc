#include "uk/stackpool/stack_pool.h"

#include <gmock/gmock.h>
#include <gtest/gtest.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <cstring>
#include <fstream>
#include <functional>
#include <set>
#include <thread>
#include <vector>

#include "uk/stackpool/stack_cache.h"

// Defined when any sanitizer is linked in.
extern "C" [[gnu::weak]] void __sanitizer_print_stack_trace();

namespace uk {
namespace {

using testing::HasSubstr;

constexpr unsigned kMadviseGuardInstall = 102;

bool Readable(const std::byte* address) {
  int ends[2];
  EXPECT_EQ(pipe(ends), 0);
  const bool readable = syscall(SYS_write, ends[1], address, 1) == 1;
  close(ends[0]);
  close(ends[1]);
  return readable;
}

bool Guarded(Stack stack) {
  for (std::size_t below = 1; below <= kStackGuardSize; below += arch::kPageSize) {
    if (Readable(stack.data() - below)) return false;
  }
  return Readable(&stack.front()) && Readable(&stack.back());
}

std::size_t ResidentBytes(const std::vector<Stack>& stacks) {
  std::size_t pages = 0;
  for (const Stack stack : stacks) {
    std::vector<unsigned char> resident(stack.size() / arch::kPageSize);
    if (mincore(stack.data(), stack.size(), resident.data()) != 0) continue;  // Unmapped.
    pages += std::count_if(resident.begin(), resident.end(), [](int page) { return page & 1; });
  }
  return pages * arch::kPageSize;
}

std::vector<Stack> AcquireMany(StackPool& pool, std::size_t count) {
  std::vector<Stack> stacks;
  while (stacks.size() < count) stacks.push_back(pool.Acquire().value());
  return stacks;
}

struct Refusal {
  unsigned call;
  unsigned argument;  // The call is refused when the argument with this index
  unsigned value;     // has this value.
  unsigned error;     // Zero pretends success.
};

// A seccomp filter binds only the thread that installs it, so the refusal ends with `body`.
void WhileKernelRefuses(Refusal refusal, const std::function<void()>& body) {
  std::thread([&] {
    const unsigned argument = offsetof(seccomp_data, args) + 8 * refusal.argument;
    sock_filter filter[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, refusal.call, 0, 3),
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, argument),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, refusal.value, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | refusal.error),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    const sock_fprog program{.len = std::size(filter), .filter = filter};
    ASSERT_EQ(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0), 0);
    ASSERT_EQ(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program), 0);
    body();
  }).join();
}

absl::Status UseAStack(std::size_t& size) {
  absl::StatusOr<std::unique_ptr<uk::StackPool>> pool =
      uk::StackPool::Create({.stack_size = 64 << 10});
  if (!pool.ok()) return pool.status();
  absl::StatusOr<uk::Stack> stack = (*pool)->Acquire();
  if (!stack.ok()) return stack.status();
  size = stack->size();
  (*pool)->Release(*stack);
  return absl::OkStatus();
}

TEST(StackPool, GivesTheSizeAskedFor) {
  std::size_t size = 0;
  EXPECT_TRUE(UseAStack(size).ok());
  EXPECT_EQ(size, 64 << 10);
}

TEST(StackPool, RefusesOptionsOutOfRange) {
  for (const std::size_t size :
       {std::size_t{0}, kMinStackSize / 2, kMinStackSize * 3, kMaxStackSize * 2}) {
    EXPECT_THAT(StackPool::Create({.stack_size = size}).status().ToString(),
                HasSubstr("stack size " + std::to_string(size)));
  }
  EXPECT_THAT(StackPool::Create({.prefill = kMaxPrefillStacks + 1}).status().ToString(),
              HasSubstr("cannot prefill"));
}

TEST(StackPool, FallsBackWhereTheKernelRejectsOrIgnoresTheAdvice) {
  for (const unsigned error : {EINVAL, 0}) {
    WhileKernelRefuses({SYS_madvise, 2, kMadviseGuardInstall, error}, [] {
      const auto pool = StackPool::Create({}).value();
      EXPECT_EQ(pool->guard(), StackGuard::kMprotect);
      EXPECT_TRUE(Guarded(pool->Acquire().value()));
      EXPECT_THAT(StackPool::Create({.guard = StackGuard::kMadvise}).status().ToString(),
                  HasSubstr("Linux 6.13"));
    });
  }
}

// As happens after mlockall, or on entering a sandbox.
TEST(StackPool, FallsBackWhenTheAdviceStopsWorking) {
  for (const unsigned error : {EINVAL, EPERM, ENOSYS, EACCES}) {
    const auto pool = StackPool::Create({}).value();
    WhileKernelRefuses({SYS_madvise, 2, kMadviseGuardInstall, error},
                       [&] { EXPECT_TRUE(Guarded(pool->Acquire().value())); });
    EXPECT_EQ(pool->guard(), StackGuard::kMprotect);
  }
}

TEST(StackPool, NamesTheSysctlAtTheMappingLimitAndRecovers) {
  std::size_t limit = 0;
  std::ifstream("/proc/sys/vm/max_map_count") >> limit;
  if (limit == 0 || limit > 2'000'000) GTEST_SKIP() << "vm.max_map_count is out of reach";
  if (__sanitizer_print_stack_trace != nullptr) GTEST_SKIP() << "sanitizers need mappings too";

  const auto pool =
      StackPool::Create({.stack_size = kMinStackSize, .guard = StackGuard::kMprotect}).value();
  std::vector<Stack> stacks;
  stacks.reserve(limit);
  absl::StatusOr<Stack> stack;
  while (stacks.size() < limit && (stack = pool->Acquire()).ok()) stacks.push_back(*stack);
  const bool last_is_guarded = Guarded(stacks.back());
  for (const Stack acquired : stacks) pool->Release(acquired);

  EXPECT_THAT(stack.status().ToString(), HasSubstr("vm.max_map_count"));
  EXPECT_TRUE(last_is_guarded);
  for (const Stack again : AcquireMany(*pool, 300)) ASSERT_TRUE(Guarded(again));
}

TEST(StackPoolDeathTest, WrongReleaseIsCaught) {
  const auto pool = StackPool::Create({}).value();
  const Stack stack = pool->Acquire().value();
  EXPECT_DEATH(pool->Release(stack.first(kMinStackSize)), "another size");
  EXPECT_DEATH(StackCache(*pool).Release(stack.first(kMinStackSize)), "another size");
  pool->Release(stack);
  EXPECT_DEATH(pool->Release(stack), "more stacks than");
}

class EitherGuard : public testing::TestWithParam<StackGuard> {
 protected:
  static constexpr std::size_t kSize = 32 << 10, kMaxWarm = 16, kChunk = 64;

  void SetUp() override {
    auto pool = Create(0);
    if (absl::IsUnimplemented(pool.status())) GTEST_SKIP() << pool.status();
    pool_ = std::move(pool).value();
  }

  static absl::StatusOr<std::unique_ptr<StackPool>> Create(std::size_t prefill) {
    return StackPool::Create(
        {.stack_size = kSize, .prefill = prefill, .max_warm = kMaxWarm, .guard = GetParam()});
  }

  void ExpectErrorThenRecovery(Refusal refusal, const std::string& message) {
    WhileKernelRefuses(refusal, [&] {
      for (int attempt = 0; attempt < 3; ++attempt) {
        const absl::Status status = StackCache(*pool_).Acquire().status();
        EXPECT_TRUE(absl::IsResourceExhausted(status));
        EXPECT_THAT(status.ToString(), HasSubstr(message + ": Cannot allocate memory"));
      }
      EXPECT_FALSE(Create(1).ok());
    });
    EXPECT_EQ(pool_->stats().in_use, 0);
    EXPECT_TRUE(Guarded(pool_->Acquire().value()));
  }

  std::unique_ptr<StackPool> pool_;
};

INSTANTIATE_TEST_SUITE_P(, EitherGuard,
                         testing::Values(StackGuard::kMadvise, StackGuard::kMprotect),
                         [](const auto& info) { return info.index == 0 ? "madvise" : "mprotect"; });

TEST_P(EitherGuard, EveryStackIsDistinctAndGuardedAlsoAfterTrimming) {
  EXPECT_EQ(pool_->guard(), GetParam());
  for (int round = 0; round < 2; ++round) {
    std::set<std::byte*> seen;
    const std::vector<Stack> stacks = AcquireMany(*pool_, kChunk + 6);
    for (const Stack stack : stacks) {
      ASSERT_TRUE(Guarded(stack));
      ASSERT_TRUE(seen.insert(stack.data()).second);
    }
    for (const Stack stack : stacks) pool_->Release(stack);
    pool_->Trim();
  }
}

TEST_P(EitherGuard, FailedMappingIsAnError) {
  ExpectErrorThenRecovery(
      {SYS_mmap, 3, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_STACK, ENOMEM}, "mmap");
}

TEST_P(EitherGuard, FailedGuardIsAnError) {
  const bool advice = GetParam() == StackGuard::kMadvise;
  ExpectErrorThenRecovery(
      {advice ? unsigned{SYS_madvise} : SYS_mprotect, 1, kStackGuardSize, ENOMEM},
      advice ? "guard (MADV_GUARD_INSTALL)" : "guard (mprotect)");
}

TEST_P(EitherGuard, MemoryIsUntouchedAtFirstAndFallsBackAfterABurst) {
  const std::vector<Stack> stacks = AcquireMany(*pool_, 500);
  EXPECT_EQ(ResidentBytes(stacks), 0);
  for (const Stack stack : stacks) std::memset(stack.data(), 1, stack.size());
  EXPECT_GT(ResidentBytes(stacks), kMaxWarm * kSize);

  for (const Stack stack : stacks) pool_->Release(stack);
  EXPECT_LE(ResidentBytes(stacks), kMaxWarm * kSize);
  EXPECT_LE(pool_->stats().warm, kMaxWarm);
  pool_->Trim();
  EXPECT_EQ(ResidentBytes(stacks), 0);
  EXPECT_EQ(pool_->stats().in_use, 0);
  EXPECT_EQ(pool_->stats().mapped, kChunk);
}

TEST_P(EitherGuard, TrimmingSparesStacksInUse) {
  const std::vector<Stack> stacks = AcquireMany(*pool_, 100);
  for (const Stack stack : stacks) stack.front() = stack.back() = std::byte{7};
  for (std::size_t i = 0; i < stacks.size(); ++i) {
    if (i % 3 != 0) pool_->Release(stacks[i]);
  }
  pool_->Trim();
  for (std::size_t i = 0; i < stacks.size(); i += 3) {
    EXPECT_EQ(stacks[i].front(), std::byte{7});
    EXPECT_EQ(stacks[i].back(), std::byte{7});
  }
}

TEST_P(EitherGuard, PrefilledStacksStayMapped) {
  const auto pool = Create(200).value();
  const std::size_t mapped = pool->stats().mapped;
  EXPECT_GE(mapped, 200);
  for (const Stack stack : AcquireMany(*pool, 400)) pool->Release(stack);
  pool->Trim();
  EXPECT_EQ(pool->stats().mapped, mapped);
}

}  // namespace
}  // namespace uk
