// What the scheduler keeps about a set, beside its members.

#ifndef UK_SCHED_INTERNAL_CPU_VP_SET_STATE_H_
#define UK_SCHED_INTERNAL_CPU_VP_SET_STATE_H_

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "uk/arch/cpu.h"
#include "uk/sync/deadline.h"

namespace uk {
class CpuVpSet;
}  // namespace uk

namespace uk::internal {

struct SetState {
  static constexpr int kBitsPerWord = 64;

  // One member's part in dealing threads and in keeping a lookout. Only that member touches it.
  struct alignas(arch::kCacheLineSize) Post {
    std::uint32_t turn = 0;  // The place among the members of the one that it deals to next.
    std::uint32_t own_wakings = 0;
    std::uint32_t wakings_seen = 0;  // Of the other members together, at its last look.
    bool saw_activity = false;       // At that look.
    bool on_duty = false;            // It counts among `lookouts`.
  };

  // `members` is ascending.
  explicit SetState(const std::vector<int>& members)
      : mask(members.back() / kBitsPerWord + 1), posts(members.back() + 1) {
    std::uint32_t place = 0;
    for (const int index : members) {
      posts[index].turn = place++;
      mask[index / kBitsPerWord] |= std::uint64_t{1} << (index % kBitsPerWord);
    }
  }

  // A function that picks the members out of one word of a CpuVpMask.
  auto MembersAmong() const {
    return [this](std::size_t word, std::uint64_t bits) {
      return word < mask.size() ? bits & mask[word] : 0;
    };
  }
  bool Has(int index) const {
    return MembersAmong()(index / kBitsPerWord, std::uint64_t{1} << (index % kBitsPerWord)) != 0;
  }

  std::vector<std::uint64_t> mask;  // A bit for each member.

  // See rescue.cc.
  std::vector<Post> posts;  // By the cpu_vp's index.
  std::atomic<bool> listed{false};
  CpuVpSet* next_listed = nullptr;
  alignas(arch::kCacheLineSize) std::atomic<std::uint64_t> movers{0};
  std::atomic<int> lookouts{0};
  std::atomic<Deadline> last_look{Deadline::Past()};
  std::atomic<std::uint32_t> wakings{0};  // How often a member has ceased to be idle.
};

}  // namespace uk::internal

#endif  // UK_SCHED_INTERNAL_CPU_VP_SET_STATE_H_
