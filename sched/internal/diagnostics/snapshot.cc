// All that locks or allocates is done first: listing the threads, and making room for the result.
// Then the cpu_vps are held, and the records are read without their locks. A thread whose cpu_vp is
// held can neither run nor end.

#include "uk/sched/internal/diagnostics/snapshot.h"

#include <algorithm>
#include <bit>
#include <cstring>
#include <functional>
#include <type_traits>
#include <unordered_map>

#include "uk/sched/internal/cpu_vp/cpu_vp.h"
#include "uk/sched/internal/diagnostics/hold.h"
#include "uk/sched/internal/thread/rest_record.h"
#include "uk/sync/mutex.h"

namespace uk::internal {
namespace {

using State = ThreadSnapshot::State;

// Keeps one copy of each distinct stack, in memory that it sets aside beforehand.
class StackTable {
 public:
  StackTable(std::vector<void*>& storage, std::size_t threads)
      : storage_(storage), buckets_(std::bit_ceil(2 * threads + 1)) {
    storage_.reserve(std::min(threads, kMaxDeepStacks) * Backtrace::kMaxFrames);
  }

  // Empty if there is no room left.
  Frames Intern(Frames frames) {
    if (frames.empty()) return {};
    const std::string_view bytes(reinterpret_cast<const char*>(frames.data()), frames.size_bytes());
    for (std::size_t i = std::hash<std::string_view>()(bytes);; ++i) {
      Frames& bucket = buckets_[i & (buckets_.size() - 1)];
      if (std::equal(frames.begin(), frames.end(), bucket.begin(), bucket.end())) return bucket;
      if (!bucket.empty()) continue;
      if (frames.size() > storage_.capacity() - storage_.size()) return {};
      storage_.insert(storage_.end(), frames.begin(), frames.end());
      return bucket = Frames(storage_).last(frames.size());
    }
  }

 private:
  static constexpr std::size_t kMaxDeepStacks = 1 << 14;

  std::vector<void*>& storage_;
  std::vector<Frames> buckets_;
};

struct Home {
  const ListedCpuVp* listed;
  int scheduler;
};
using Homes = std::unordered_map<const CpuVp*, Home>;

// A waker may be choosing another for it.
[[gnu::no_sanitize_thread]] const CpuVp* PeekCpuVp(const Thread& thread) {
  return *static_cast<CpuVp* const volatile*>(&thread.vp);
}

[[gnu::no_sanitize_thread]] bool MayMove(const Thread& thread) {
  return thread.migrates || *static_cast<const volatile bool*>(&thread.is_mover);
}

std::uint64_t BlockerOf(const Wait& wait) {
  if (std::strcmp(wait.what, "join") == 0) return static_cast<const ThreadSlot*>(wait.object)->id();
  if (std::strcmp(wait.what, "mutex") != 0) return 0;
  static_assert(std::is_standard_layout_v<Mutex>);
  return static_cast<const std::atomic<std::uintptr_t>*>(wait.object)->load() >> kMutexFlagBits;
}

// `vp` is held. In a switch, the thread that counts as running is not yet the one whose stack is in
// use, and the saved registers of neither can be trusted.
void Examine(const ListedCpuVp& vp, StackTable& stacks, ThreadSnapshot& result) {
  const Thread& thread = result.slot->thread();
  if (thread.state == Thread::State::kUnstarted) {
    const bool suspended = (result.slot->flags() & ThreadSlot::kSuspended) != 0;
    result.state = suspended ? State::kSuspended : State::kUnstarted;
    return;
  }
  // A cpu_vp that did not answer may just have stolen and started it.
  if (PeekCpuVp(thread) != vp.vp) return;
  const auto bottom = reinterpret_cast<std::uintptr_t>(thread.stack.data());
  if (vp.stack_pointer - bottom < thread.stack.size()) {
    result.state = State::kRunning;
    result.frames = stacks.Intern(vp.backtrace.frames());
    return;
  }
  if (&thread == vp.Running()) {
    result.state = State::kRunning;
    return;
  }
  if (thread.state == Thread::State::kResting) {
    result.state = thread.rest->lacks_stack ? State::kStackless : State::kResting;
    if (result.state == State::kResting) result.wait = thread.rest->wait();
    return;
  }
  result.state = thread.state == Thread::State::kParked ? State::kParked : State::kReady;
  if (result.state == State::kParked && thread.current_wait != nullptr) {
    result.wait = *thread.current_wait;
    result.blocker = BlockerOf(result.wait);
  }
  std::array<void*, Backtrace::kMaxFrames> frames;
  result.frames = stacks.Intern(Frames(frames).first(thread.context.Backtrace(frames)));
}

// False if the thread has ended, or is not on one of `homes`.
bool Fill(const Homes& homes, bool all_held, StackTable& stacks, ThreadSnapshot& result) {
  const Thread& thread = result.slot->thread();
  const auto home = homes.find(PeekCpuVp(thread));
  if (!result.slot->IsAlive(result.id) || home == homes.end()) return false;
  const ListedCpuVp& vp = *home->second.listed;
  result.scheduler = home->second.scheduler;
  result.cpu_vp = vp.index;
  if (!Hold::Holds(vp)) {
    if (&thread == vp.Running()) result.state = State::kRunning;
  } else if (all_held || !MayMove(thread)) {  // Else it could go to a cpu_vp that runs on.
    if (thread.state == Thread::State::kGarbage) return false;
    Examine(vp, stacks, result);
  }
  return true;
}

}  // namespace

Snapshot TakeSnapshot(const SchedulerCore* only) {
  Snapshot snapshot;
  std::vector<ThreadSnapshot>& threads = snapshot.threads;
  const CpuVpList list;

  std::vector<ListedCpuVp*> vps = list.All();
  std::erase_if(
      vps, [&](const ListedCpuVp* vp) { return only != nullptr && &vp->vp->scheduler() != only; });
  Homes homes;
  std::unordered_map<const SchedulerCore*, int> numbers;
  for (const ListedCpuVp* vp : vps) {
    homes[vp->vp] = {vp, numbers.try_emplace(&vp->vp->scheduler(), numbers.size()).first->second};
  }
  snapshot.schedulers = static_cast<int>(numbers.size());
  snapshot.cpu_vps = vps.size();

  ForEachThread([&](ThreadSlot& slot) {
    threads.push_back({.slot = &slot, .id = slot.id(), .name = PeekName(slot.thread())});
  });
  StackTable stacks(snapshot.frames, threads.size());

  const Hold hold(list, vps);
  snapshot.time = Deadline::Now();
  for (const ListedCpuVp* vp : vps) snapshot.silent_cpu_vps += Hold::Holds(*vp) ? 0 : 1;
  for (ThreadSnapshot& thread : threads) {
    if (!Fill(homes, snapshot.silent_cpu_vps == 0, stacks, thread)) thread.slot = nullptr;
  }
  std::erase_if(threads, [](const ThreadSnapshot& thread) { return thread.slot == nullptr; });
  return snapshot;
}

[[gnu::no_sanitize_thread]] std::array<char, kMaxThreadName + 1> PeekName(const Thread& thread) {
  std::array<char, kMaxThreadName + 1> name{};
  const volatile char* const source = thread.given_name();
  for (std::size_t i = 0; i < kMaxThreadName; ++i) name[i] = source[i];
  return name;
}

}  // namespace uk::internal
