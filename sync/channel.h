// A bounded queue of values between any threads, any number of them on either side.
//
//   uk::Channel<Job> jobs(16);
//
//   jobs.Send(std::move(job));  // The producer.
//   jobs.Close();
//
//   for (Job& job : jobs) Run(job);  // Each consumer.
//
// Values arrive in order, each exactly once, and waiters are served in arrival order: a value goes
// to the first receiver even if its cpu_vp is too busy to run it. Sending and receiving are
// cancellable; pass Deadline::Past() to only try. select.h waits on several channels.
//
// T may be move-only. It is moved under a spin lock, so moving it, and destroying what that leaves
// behind, must neither throw nor suspend. A channel may be destroyed as soon as the last Send or
// Receive has returned on one side, even if its counterpart, or Close, has not.

#ifndef UK_SYNC_CHANNEL_H_
#define UK_SYNC_CHANNEL_H_

#include <concepts>
#include <cstddef>
#include <iterator>
#include <optional>
#include <utility>

#include "uk/arch/cpu.h"
#include "uk/sync/deadline.h"
#include "uk/sync/internal/channel_state.h"
#include "uk/sync/internal/simulator.h"
#include "uk/sync/wait_status.h"

namespace uk {
namespace internal {
class SelectCase;

template <typename Out, typename T>
concept ReceivesA = std::same_as<Out, T> || std::same_as<Out, std::optional<T>>;
}  // namespace internal

template <typename T>
class Channel {
 public:
  class Iterator;

  // With no capacity, a send waits until a receiver has taken the value.
  Channel() : Channel(0) {}
  explicit Channel(std::size_t capacity) : state_(capacity) {}

  // Waits for room, or for a receiver. Unless it returns kOk, `value` has not been moved from.
  // kClosed means that the channel was closed first.
  [[gnu::always_inline]] WaitStatus Send(T&& value, Deadline deadline = Deadline::Never()) {
    return Transfer<true>(value, deadline);
  }
  [[gnu::always_inline]] WaitStatus Send(const T& value, Deadline deadline = Deadline::Never()) {
    return Send(T(value), deadline);
  }

  // Waits for a value and puts it in `out`, a T or a std::optional<T>. Unless it returns kOk, `out`
  // is unchanged. kClosed means that the channel is closed and empty.
  template <internal::ReceivesA<T> Out>
  [[gnu::always_inline]] WaitStatus Receive(Out& out, Deadline deadline = Deadline::Never()) {
    std::optional<T> received;
    const WaitStatus status = Transfer<false>(received, deadline);
    if (status == WaitStatus::kOk) internal::Deliver(received, out);
    return status;
  }

  // Fails every send from now on, waiting ones included. Receivers still get the buffered values.
  // Any thread may close, any number of times.
  void Close() {
    internal::SchedulePoint();
    state_.Close();
  }

  // A range-based `for` receives until the channel is closed and empty, or the thread is cancelled
  // or past its scope's deadline. CheckCancelled() tells which. A signal is left to end another
  // wait.
  Iterator begin() { return Iterator(*this); }
  std::default_sentinel_t end() const { return {}; }

  // Another thread may change `size` and `closed` at any moment.
  std::size_t capacity() const { return state_.capacity(); }
  std::size_t size() const { return state_.size(); }
  bool closed() const { return state_.closed(); }

 private:
  friend class internal::SelectCase;

  // Inlined, because each frame that returns after a switch costs a mispredicted branch.
  template <bool kSending, typename Data>
  [[gnu::always_inline]] WaitStatus Transfer(Data& data, Deadline deadline) {
    internal::SchedulePoint();
    internal::Parker& parker = internal::Parker::Current();
    WaitStatus status = parker.CheckCancelled();
    if (status != WaitStatus::kOk) [[unlikely]] {
      return parker.Refuse(status, deadline);
    }
    internal::WaitQueue& queue = kSending ? state_.senders : state_.receivers;
    const internal::Wait wait{.what = kSending ? "channel send" : "channel receive",
                              .object = this,
                              .deadline = deadline};

    // Guessing that it will wait lets the lock double as the fence that arming needs.
    if (MustWait<kSending>() && deadline != Deadline::Past()) {
      parker.ArmBeforeLock();
      state_.lock.lock();
      arch::FenceAfterAtomic();
      if (MustWait<kSending>()) [[likely]] {
        return queue.UnlockAndPark(state_.lock, parker, wait, std::addressof(data));
      }
      state_.lock.unlock();
      status = parker.Disarm(wait);
      if (status != WaitStatus::kOk) return status;
    }

    parker.SpendBudget(deadline);  // Only here, since a hand-off should not pay for it twice.
    internal::Parker* woken = nullptr;
    state_.lock.lock();
    if constexpr (kSending) {
      status = state_.TrySend(data, woken);
    } else {
      status = state_.TryReceive(data, woken);
    }
    if (status == internal::kNotReady) [[unlikely]] {
      return queue.UnlockAndWait(state_.lock, wait, std::addressof(data));
    }
    state_.lock.unlock();
    if (woken != nullptr) woken->Unpark();
    return status;
  }

  template <bool kSending>
  bool MustWait() const {
    return kSending ? state_.SendMustWait() : state_.ReceiveMustWait();
  }

  internal::ChannelState<T> state_;
};

template <typename T>
class Channel<T>::Iterator {
 public:
  using value_type = T;
  using difference_type = std::ptrdiff_t;

  T& operator*() const { return *value_; }
  bool operator==(std::default_sentinel_t /*end*/) const { return !value_.has_value(); }

  Iterator& operator++() {
    value_.reset();
    bool interrupted = false;
    while (channel_->template Transfer<false>(value_, Deadline::Never()) ==
           WaitStatus::kInterrupted) {
      interrupted = true;
    }
    if (interrupted) internal::Parker::Current().Interrupt();
    return *this;
  }
  void operator++(int) { ++*this; }

 private:
  friend class Channel;

  explicit Iterator(Channel& channel) : channel_(&channel) { ++*this; }

  Channel* channel_;
  mutable std::optional<T> value_;
};

}  // namespace uk

#endif  // UK_SYNC_CHANNEL_H_
