// The inside of a Channel, which Select shares.
//
// Senders wait only while the buffer is full, and receivers only while it is empty. Whoever claims
// a waiter also completes that waiter's operation, so a woken thread never touches the channel
// again, and one that something else woke has neither sent nor received.

#ifndef UK_SYNC_INTERNAL_CHANNEL_STATE_H_
#define UK_SYNC_INTERNAL_CHANNEL_STATE_H_

#include <atomic>
#include <cstddef>
#include <memory>
#include <optional>
#include <utility>

#include "uk/sync/internal/count.h"
#include "uk/sync/internal/wait_queue.h"
#include "uk/sync/spin_lock.h"
#include "uk/sync/wait_status.h"

namespace uk::internal {

// What an operation that would have to wait returns from its try.
inline constexpr WaitStatus kNotReady = WaitStatus::kTimedOut;

template <typename T>
class ChannelState {
 public:
  explicit ChannelState(std::size_t capacity)
      : capacity_(CheckedCount(capacity, "a Channel's capacity")),
        buffer_(capacity == 0 ? nullptr : std::allocator<T>().allocate(capacity)) {}

  ~ChannelState() {
    senders.Abandon(lock);
    receivers.Abandon(lock);
    for (std::size_t i = 0; i < size(); ++i) std::destroy_at(Slot(i));
    if (buffer_ != nullptr) std::allocator<T>().deallocate(buffer_, capacity_);
  }

  // Without the lock these are hints.
  std::size_t capacity() const { return capacity_; }
  std::size_t size() const { return size_.load(std::memory_order_relaxed); }
  bool closed() const { return closed_.load(std::memory_order_acquire); }
  bool SendMustWait() const { return receivers.empty() && size() == capacity_ && !closed(); }
  bool ReceiveMustWait() const { return senders.empty() && size() == 0 && !closed(); }

  // These two need the lock. They return kOk, kClosed or kNotReady, and may set `woken` to a thread
  // that the caller must unpark.

  WaitStatus TrySend(T& value, Parker*& woken) noexcept {
    if (closed()) return WaitStatus::kClosed;
    if (const Waiter* receiver = receivers.ClaimFirst()) {
      static_cast<std::optional<T>*>(receiver->data)->emplace(std::move(value));
      woken = receiver->parker;
      return WaitStatus::kOk;
    }
    if (size() == capacity_) return kNotReady;
    Push(value);
    return WaitStatus::kOk;
  }

  WaitStatus TryReceive(std::optional<T>& received, Parker*& woken) noexcept {
    if (size() > 0) Pop(received);
    if (const Waiter* sender = senders.ClaimFirst()) {
      T& value = *static_cast<T*>(sender->data);
      if (capacity_ == 0) {
        received.emplace(std::move(value));
      } else {
        Push(value);
      }
      woken = sender->parker;
    }
    if (received.has_value()) return WaitStatus::kOk;
    return closed() ? WaitStatus::kClosed : kNotReady;
  }

  void Close() {
    WakeList woken;
    const LockGuard guard(lock);
    closed_.store(true, std::memory_order_release);
    receivers.ClaimAll(woken, WaitStatus::kClosed);
    senders.ClaimAll(woken, WaitStatus::kClosed);
  }

  SpinLock lock;
  WaitQueue senders;    // A waiter's data is the T to move from.
  WaitQueue receivers;  // A waiter's data is an empty std::optional<T>.

 private:
  T* Slot(std::size_t position) const {
    const std::size_t index = head_ + position;
    return buffer_ + (index < capacity_ ? index : index - capacity_);
  }

  void Push(T& value) {
    std::construct_at(Slot(size()), std::move(value));
    size_.store(size() + 1, std::memory_order_relaxed);
  }

  void Pop(std::optional<T>& received) {
    received.emplace(std::move(buffer_[head_]));
    std::destroy_at(buffer_ + head_);
    if (++head_ == capacity_) head_ = 0;
    size_.store(size() - 1, std::memory_order_relaxed);
  }

  std::atomic<bool> closed_{false};
  std::atomic<std::size_t> size_{0};
  std::size_t head_ = 0;
  const std::size_t capacity_;
  T* const buffer_;
};

// Hands a received value to the caller's variable. That destroys its old value, which might
// suspend, so it happens on the receiver's own thread and outside the lock.
template <typename T>
void Deliver(std::optional<T>& received, T& out) {
  out = std::move(*received);
}
template <typename T>
void Deliver(std::optional<T>& received, std::optional<T>& out) {
  out.emplace(std::move(*received));
}

}  // namespace uk::internal

#endif  // UK_SYNC_INTERNAL_CHANNEL_STATE_H_
