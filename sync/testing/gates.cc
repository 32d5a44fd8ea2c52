#include "uk/sync/testing/gates.h"

#include <mutex>
#include <new>
#include <shared_mutex>

#include "uk/sync/barrier.h"
#include "uk/sync/channel.h"
#include "uk/sync/condition_variable.h"
#include "uk/sync/event.h"
#include "uk/sync/mutex.h"
#include "uk/sync/once.h"
#include "uk/sync/select.h"
#include "uk/sync/semaphore.h"
#include "uk/sync/shared_mutex.h"
#include "uk/sync/wait_group.h"

namespace uk::test {
namespace {

using enum WaitStatus;

template <typename Lock, template <typename> class Holder, template <typename> class Passer>
class LockGate final : public Gate {
  void Hold(const std::function<void()>& meanwhile) override {
    const Holder<Lock> held(lock_);
    meanwhile();
  }
  WaitStatus Pass(Deadline deadline) override {
    if (deadline.is_never()) return Passer<Lock>(lock_).owns_lock() ? kOk : kTimedOut;
    const auto timeout = absl::ToChronoNanoseconds(deadline.Remaining());
    return Passer<Lock>(lock_, timeout).owns_lock() ? kOk : kTimedOut;
  }

  Lock lock_;
};

class OnceGate final : public Gate {
  void Hold(const std::function<void()>& meanwhile) override { once_.Call(meanwhile); }
  WaitStatus Pass(Deadline deadline) override {
    WaitStatus status = kOk;
    return once_.TryCall([&] { status = kClosed; }, deadline) ? status : kTimedOut;
  }

  Once once_;
};

// One that is shut to begin with.
class ShutGate : public Gate {
  virtual void Open() = 0;
  void Hold(const std::function<void()>& meanwhile) final {
    meanwhile();
    Open();
  }
};

template <bool kForAll>
class ConditionGate final : public ShutGate {
  void Open() override {
    const LockGuard lock(mutex_);
    open_ = true;
    kForAll ? opened_.NotifyAll() : opened_.NotifyOne();
  }
  // Unlike the form with a predicate, this does not make up for a notification that it swallowed.
  WaitStatus Pass(Deadline deadline) override {
    const LockGuard lock(mutex_);
    while (!open_) {
      if (const WaitStatus status = opened_.Wait(mutex_, deadline); status != kOk) return status;
    }
    open_ = kForAll;
    return kOk;
  }

  Mutex mutex_;
  ConditionVariable opened_;
  bool open_ UK_GUARDED_BY(mutex_) = false;
};

class EventGate final : public ShutGate {
  void Open() override { event_.Set(); }
  WaitStatus Pass(Deadline deadline) override { return event_.Wait(deadline); }

  Event event_;
};

class SemaphoreGate final : public ShutGate {
  void Open() override { semaphore_.Release(); }
  WaitStatus Pass(Deadline deadline) override { return semaphore_.Acquire(deadline); }

  Semaphore semaphore_;
};

class WaitGroupGate final : public ShutGate {
  void Open() override { group_.Done(); }
  WaitStatus Pass(Deadline deadline) override { return group_.Wait(deadline); }

  WaitGroup group_{1};
};

// The opener and one passer make a round. Passers go in one by one, or they could pair off.
class BarrierGate final : public ShutGate {
  void Open() override { barrier_.Wait(); }
  WaitStatus Pass(Deadline deadline) override {
    WaitStatus status = turn_.Acquire(deadline);
    if (status != kOk) return status;
    status = barrier_.Wait(deadline).status;
    turn_.Release();
    return status;
  }

  Semaphore turn_{1};
  Barrier barrier_{2};
};

template <std::size_t kCapacity>
class ReceiveGate final : public ShutGate {
  void Open() override { channel_.Send(1); }
  WaitStatus Pass(Deadline deadline) override {
    int value = 0;
    return channel_.Receive(value, deadline);
  }

  Channel<int> channel_{kCapacity};
};

template <std::size_t kCapacity>
class SendGate final : public ShutGate {
 public:
  SendGate() {
    while (channel_.size() < kCapacity) channel_.Send(1);
  }

 private:
  void Open() override {
    int value = 0;
    channel_.Receive(value);
  }
  WaitStatus Pass(Deadline deadline) override { return channel_.Send(1, deadline); }

  Channel<int> channel_{kCapacity};
};

class CloseGate final : public ShutGate {
  void Open() override { channel_.Close(); }
  WaitStatus Pass(Deadline deadline) override {
    int value = 0;
    const WaitStatus status = channel_.Receive(value, deadline);
    return status == kClosed ? kOk : status;
  }

  Channel<int> channel_;
};

// Both sides select, and could meet on either channel.
template <bool kFromList>
class SelectGate final : public ShutGate {
  void Open() override {
    int value = 0;
    Select({Sending(forward_, 1), Receiving(backward_, value)});
  }
  WaitStatus Pass(Deadline deadline) override {
    int value = 0;
    if (!kFromList) {
      return Select({Receiving(forward_, value), Sending(backward_, 1)}, deadline).status;
    }
    SelectList cases;
    cases.AddReceiving(forward_, value);
    cases.AddSending(backward_, &value);
    return Select(cases, deadline).status;
  }

  Channel<int> forward_;
  Channel<int> backward_;
};

template <typename Concrete>
Gate* Construct(GateStorage& storage) {
  static_assert(sizeof(Concrete) <= sizeof storage);
  return new (&storage) Concrete;
}

using enum GateKind::Opening;
using enum GateKind::Waiting;
using std::shared_lock;
using std::unique_lock;

constexpr GateKind kKinds[] = {
    {"Mutex", Construct<LockGate<Mutex, unique_lock, unique_lock>>, kForAll, kOnlyTimed},
    {"RecursiveMutex", Construct<LockGate<RecursiveMutex, unique_lock, unique_lock>>, kForAll,
     kOnlyTimed},
    {"writer behind writer", Construct<LockGate<SharedMutex, unique_lock, unique_lock>>, kForAll,
     kOnlyTimed},
    {"writer behind reader", Construct<LockGate<SharedMutex, shared_lock, unique_lock>>, kForAll,
     kOnlyTimed},
    {"reader behind writer", Construct<LockGate<SharedMutex, unique_lock, shared_lock>>, kForAll,
     kOnlyTimed},
    {"Once", Construct<OnceGate>, kForAll, kOnlyTimed},
    {"NotifyOne", Construct<ConditionGate<false>>, kForOne, kCancellable},
    {"NotifyAll", Construct<ConditionGate<true>>, kForAll, kCancellable},
    {"Event", Construct<EventGate>, kForAll, kCancellable},
    {"Semaphore", Construct<SemaphoreGate>, kForOne, kCancellable},
    {"WaitGroup", Construct<WaitGroupGate>, kForAll, kCancellable},
    {"unbuffered Receive", Construct<ReceiveGate<0>>, kForOne, kCancellable},
    {"buffered Receive", Construct<ReceiveGate<1>>, kForOne, kCancellable},
    {"unbuffered Send", Construct<SendGate<0>>, kForOne, kCancellable},
    {"buffered Send", Construct<SendGate<1>>, kForOne, kCancellable},
    {"Close", Construct<CloseGate>, kForAll, kCancellable},
    {"Select", Construct<SelectGate<false>>, kForOne, kCancellable},
    {"SelectList", Construct<SelectGate<true>>, kForOne, kCancellable},
    {"Barrier", Construct<BarrierGate>, kForOne, kCancellable},
};

}  // namespace

std::span<const GateKind> EveryGateKind() { return kKinds; }

}  // namespace uk::test
