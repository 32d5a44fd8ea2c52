// The cases of a Select. Each is a temporary in the caller's frame or belongs to a SelectList, and
// holds all that it needs.

#ifndef UK_SYNC_INTERNAL_SELECT_CASE_H_
#define UK_SYNC_INTERNAL_SELECT_CASE_H_

#include <memory>
#include <optional>
#include <utility>

#include "uk/sync/channel.h"

namespace uk {
class SelectList;
}  // namespace uk

namespace uk::internal {

class SelectCase {
 public:
  SelectCase(const SelectCase&) = delete;
  SelectCase& operator=(const SelectCase&) = delete;

  // Leaves this case out unless `condition` holds.
  SelectCase&& If(bool condition) && {
    enabled_ = enabled_ && condition;
    return std::move(*this);
  }

 protected:
  SelectCase(SpinLock& lock, WaitQueue& queue) : lock_(lock), queue_(queue) {}
  ~SelectCase() = default;

  template <typename T>
  static ChannelState<T>& StateOf(Channel<T>& channel) {
    return channel.state_;
  }

 private:
  friend class Selection;
  friend class uk::SelectList;

  // As ChannelState's.
  virtual WaitStatus Try(Parker*& woken) = 0;
  virtual void* WaiterData() = 0;
  // Called if the case succeeded, with no lock held.
  virtual void Finish() {}

  SpinLock& lock_;
  WaitQueue& queue_;
  Waiter waiter_;
  SelectCase* next_to_lock_ = nullptr;
  bool enabled_ = true;
};

// Value is T& for the caller's own value, or T for a copy of it.
template <typename T, typename Value>
class SendCase final : public SelectCase {
 public:
  template <typename Source>
  SendCase(Channel<T>& channel, Source& value)
      : SelectCase(StateOf(channel).lock, StateOf(channel).senders),
        state_(StateOf(channel)),
        value_(value) {}

 private:
  WaitStatus Try(Parker*& woken) override { return state_.TrySend(value_, woken); }
  void* WaiterData() override { return std::addressof(value_); }

  ChannelState<T>& state_;
  Value value_;
};

template <typename T, typename Out>
class ReceiveCase final : public SelectCase {
 public:
  ReceiveCase(Channel<T>& channel, Out& out)
      : SelectCase(StateOf(channel).lock, StateOf(channel).receivers),
        state_(StateOf(channel)),
        out_(out) {}

 private:
  WaitStatus Try(Parker*& woken) override {
    received_.reset();  // In an earlier Select of the same list, Deliver may have thrown.
    return state_.TryReceive(received_, woken);
  }
  void* WaiterData() override { return &received_; }
  void Finish() override {
    Deliver(received_, out_);
    received_.reset();  // A SelectList lives on, and what a move leaves behind may be a whole copy.
  }

  ChannelState<T>& state_;
  Out& out_;
  std::optional<T> received_;
};

// An element of Select's braced list.
struct SelectEntry {
  // NOLINTNEXTLINE(google-explicit-constructor)
  SelectEntry(SelectCase&& temporary) : select_case(&temporary) {}

  SelectCase* select_case;
  int index = 0;
};

}  // namespace uk::internal

#endif  // UK_SYNC_INTERNAL_SELECT_CASE_H_
