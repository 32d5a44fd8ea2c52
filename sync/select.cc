#include "uk/sync/select.h"

#include <cstdint>
#include <functional>
#include <utility>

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
      NoteLock(*entry.select_case);
    }
    entries_ = entries.first(enabled);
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

  // Lists one case per channel, in address order, which keeps two selections from deadlocking.
  void NoteLock(SelectCase& added) {
    SelectCase** link = &first_to_lock_;
    while (*link != nullptr && std::less()(&(*link)->lock_, &added.lock_)) {
      link = &(*link)->next_to_lock_;
    }
    if (*link == nullptr || &(*link)->lock_ != &added.lock_) {
      added.next_to_lock_ = std::exchange(*link, &added);
    }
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
