#include "uk/sync/select.h"

#include <cstdint>
#include <functional>
#include <utility>

#include "uk/arch/internal/interface.h"
#include "uk/sync/internal/simulator.h"

namespace uk::internal {
namespace {

// Not inlined, so that a migrating caller cannot keep the address of `state`.
[[gnu::noinline]] std::size_t RandomBelow(std::size_t bound) {
  if (Simulator* simulator = CurrentSimulator()) [[unlikely]] {
    return simulator->Random() % bound;
  }
  // Knuth's linear congruential generator, whose high bits are the good ones.
  static constinit thread_local std::uint64_t state = 0;
  state = state * 6364136223846793005U + (reinterpret_cast<std::uintptr_t>(&state) | 1);
  return (state >> 32) * bound >> 32;
}

}  // namespace

// One call of Select. It holds every channel's lock while it tries the cases and queues for them.
// Taking them one at a time, it could be claimed through an earlier case just as it completed a
// later one.
class Selection {
 public:
  explicit Selection(std::span<SelectEntry> entries) {
    std::size_t enabled = 0;
    for (std::size_t i = 0; i < entries.size(); ++i) {
      const SelectEntry entry = entries[i];
      if (!entry.select_case->enabled_) continue;
      // A whole shuffle: starting at a random place would favour a case behind an idle one.
      const std::size_t place = enabled == 0 ? 0 : RandomBelow(enabled + 1);
      entries[enabled++] = entries[place];
      entries[place] = entry;
      entries[place].index = static_cast<int>(i);
    }
    entries_ = entries.first(enabled);
    if (enabled > 0) first_to_lock_ = InLockOrder(entries_);
  }

  Selected Run(Parker& parker, Deadline deadline) {
    Lock();
    for (const SelectEntry& entry : entries_) {
      Parker* woken = nullptr;
      const WaitStatus status = entry.select_case->Try(woken);
      if (status == kNotReady) continue;
      Unlock();
      if (woken != nullptr) woken->Unpark();
      return Finish(entry, status);
    }
    if (deadline == Deadline::Past()) {
      Unlock();
      parker.NoteFailedTry();
      return {.index = -1, .status = WaitStatus::kTimedOut};
    }
    return UnlockAndWait(parker, deadline);
  }

 private:
  Selected UnlockAndWait(Parker& parker, Deadline deadline) {
    const Wait wait{.what = "select", .deadline = deadline};
    parker.Arm(wait);
    for (const SelectEntry& entry : entries_) {
      SelectCase& select_case = *entry.select_case;
      select_case.waiter_.state.store(Waiter::kQueued, std::memory_order_relaxed);
      select_case.waiter_.parker = &parker;
      select_case.waiter_.data = select_case.WaiterData();
      select_case.queue_.PushBack(select_case.waiter_);
    }
    Unlock();
    const WaitStatus status = parker.Park(wait);

    const SelectEntry* chosen = nullptr;
    for (const SelectEntry& entry : entries_) {
      SelectCase& select_case = *entry.select_case;
      if (select_case.waiter_.claimed()) chosen = &entry;
      select_case.queue_.Withdraw(select_case.waiter_, select_case.lock_);
    }
    return chosen != nullptr ? Finish(*chosen, status) : Selected{.index = -1, .status = status};
  }

  static Selected Finish(const SelectEntry& chosen, WaitStatus status) {
    if (status == WaitStatus::kOk) chosen.select_case->Finish();
    return {.index = chosen.index, .status = status};
  }

  // Lists one case per channel, in address order, which keeps two selections from deadlocking. It
  // is a merge sort that leaves `entries` as they are: their order must not depend on addresses, or
  // a simulation could not be repeated.
  static SelectCase* InLockOrder(std::span<const SelectEntry> entries) {
    if (entries.size() == 1) {
      entries[0].select_case->next_to_lock_ = nullptr;
      return entries[0].select_case;
    }
    SelectCase* one = InLockOrder(entries.first(entries.size() / 2));
    SelectCase* other = InLockOrder(entries.subspan(entries.size() / 2));
    SelectCase* first = nullptr;
    SelectCase** link = &first;
    while (one != nullptr && other != nullptr) {
      if (std::less()(&other->lock_, &one->lock_)) std::swap(one, other);
      if (&other->lock_ == &one->lock_) other = other->next_to_lock_;
      *link = one;
      link = &one->next_to_lock_;
      one = *link;
    }
    *link = one != nullptr ? one : other;
    return first;
  }

  void Lock() UK_NO_THREAD_SAFETY_ANALYSIS {
    for (SelectCase* c = first_to_lock_; c != nullptr; c = c->next_to_lock_) c->lock_.lock();
  }

  void Unlock() UK_NO_THREAD_SAFETY_ANALYSIS {
    for (SelectCase* c = first_to_lock_; c != nullptr; c = c->next_to_lock_) c->lock_.unlock();
  }

  std::span<SelectEntry> entries_;  // The enabled ones, in the order in which to try them.
  SelectCase* first_to_lock_ = nullptr;
};

Selected RunSelect(std::span<SelectEntry> entries, Deadline deadline) {
  SchedulePoint();
  Parker& parker = Parker::Current();
  const WaitStatus status = parker.BeginCall(deadline);
  if (status != WaitStatus::kOk) return {.index = -1, .status = status};
  return Selection(entries).Run(parker, deadline);
}

}  // namespace uk::internal

namespace uk {

int SelectList::Keep(Owned added) {
  cases_.push_back(std::move(added));
  entries_.reserve(cases_.capacity());
  return static_cast<int>(cases_.size() - 1);
}

void SelectList::Enable(int index, bool enabled) {
  if (static_cast<std::size_t>(index) >= cases_.size()) {
    internal::Fatal("a SelectList of %zu cases has no case %d", cases_.size(), index);
  }
  cases_[index]->enabled_ = enabled;
}

Selected Select(SelectList& cases, Deadline deadline) {
  cases.entries_.clear();
  for (const SelectList::Owned& added : cases.cases_)
    cases.entries_.emplace_back(std::move(*added));
  return internal::RunSelect(cases.entries_, deadline);
}

}  // namespace uk
