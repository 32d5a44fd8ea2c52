#include "uk/syscalls/signals.h"

#include <pthread.h>

#include <algorithm>
#include <atomic>
#include <bit>
#include <cstdint>
#include <mutex>

#include "absl/strings/str_cat.h"
#include "uk/reactor/internal/interface.h"
#include "uk/sched/this_thread.h"
#include "uk/sync/internal/interface.h"
#include "uk/syscalls/io.h"

namespace uk {
namespace {

constexpr int kMaxSets = 64;
constexpr int kMaxSignal = 64;

constexpr std::uint64_t Bit(int signal) { return std::uint64_t{1} << (signal - 1); }

constexpr std::uint64_t kRefused = Bit(SIGKILL) | Bit(SIGSTOP) | Bit(SIGSEGV) | Bit(SIGBUS) |
                                   Bit(SIGFPE) | Bit(SIGILL) | Bit(SIGTRAP);

struct Subscriber {
  std::uint64_t signals = 0;
  std::atomic<std::uint64_t> arrived{0};
  internal::EventFd wake;  // Signalled after a bit of `arrived` is set.
};

constinit std::atomic<Subscriber*> subscribers[kMaxSets];
constinit std::atomic<int> running_handlers{0};
constinit internal::KernelMutex
    mutex;  // For changing `subscribers` and the following. Held across fork.
std::uint64_t handled = 0;
struct sigaction earlier_actions[kMaxSignal + 1];

void Handle(int signal) {
  running_handlers.fetch_add(1);
  for (const std::atomic<Subscriber*>& slot : subscribers) {
    Subscriber* const subscriber = slot.load();
    if (subscriber == nullptr || (subscriber->signals & Bit(signal)) == 0) continue;
    subscriber->arrived.fetch_or(Bit(signal));
    // In a forked child the eventfd may be closed before the subscribers are dropped.
    if (subscriber->wake.get() >= 0) subscriber->wake.Signal();
  }
  running_handlers.fetch_sub(1);
}

// False if the program has set another action since.
bool IsOurs(int signal) {
  struct sigaction action {};
  return sigaction(signal, nullptr, &action) == 0 && action.sa_handler == Handle;
}

// Makes the handled signals those that have a subscriber.
void UpdateActions() {
  std::uint64_t wanted = 0;
  for (const std::atomic<Subscriber*>& slot : subscribers) {
    if (const Subscriber* subscriber = slot.load()) wanted |= subscriber->signals;
  }
  struct sigaction action {};
  action.sa_handler = Handle;
  action.sa_flags = internal::WakingHandlerFlags();
  for (int signal = 1; signal <= kMaxSignal; ++signal) {
    if ((wanted & ~handled & Bit(signal)) != 0) {
      sigaction(signal, &action, &earlier_actions[signal]);
    } else if ((handled & ~wanted & Bit(signal)) != 0 && IsOurs(signal)) {
      sigaction(signal, &earlier_actions[signal], nullptr);
    }
  }
  handled = wanted;
}

void DropSubscribersInChild() {
  for (std::atomic<Subscriber*>& slot : subscribers) slot.store(nullptr);
  running_handlers.store(0);
  UpdateActions();
  mutex.unlock();
}

[[gnu::constructor(102)]] void HoldAcrossForks() {
  pthread_atfork([] { mutex.lock(); }, [] { mutex.unlock(); }, DropSubscribersInChild);
}

// Puts `next` in the slot of `current`. False if there is none.
bool Replace(const Subscriber* current, Subscriber* next) {
  const std::lock_guard lock(mutex);
  auto* const slot = std::find(std::begin(subscribers), std::end(subscribers), current);
  if (slot == std::end(subscribers)) return false;
  slot->store(next);
  UpdateActions();
  return true;
}

bool CanBeCaught(int signal) {
  struct sigaction action {};
  // libc refuses the numbers that it keeps for itself.
  return signal >= 1 && signal <= kMaxSignal && (kRefused & Bit(signal)) == 0 &&
         sigaction(signal, nullptr, &action) == 0;
}

}  // namespace

struct SignalSet::Inbox : Subscriber {};

absl::StatusOr<SignalSet> SignalSet::Create(const std::vector<int>& signals) {
  if (signals.empty()) return absl::InvalidArgumentError("a signal set needs at least one signal");
  auto inbox = std::make_unique<Inbox>();
  for (const int signal : signals) {
    if (!CanBeCaught(signal)) {
      return absl::InvalidArgumentError(absl::StrCat("a thread cannot wait for signal ", signal));
    }
    inbox->signals |= Bit(signal);
  }
  if (absl::Status status = inbox->wake.Open(); !status.ok()) return status;
  if (!Replace(nullptr, inbox.get())) {
    return absl::ResourceExhaustedError(absl::StrCat("there are ", kMaxSets, " signal sets"));
  }
  return SignalSet(inbox.release());
}

void SignalSet::Unsubscribe::operator()(Inbox* inbox) const {
  Replace(inbox, nullptr);
  for (internal::Backoff backoff; running_handlers.load() != 0;) backoff.Wait();
  delete inbox;
}

int SignalSet::Wait(Deadline deadline) {
  if (inbox_ == nullptr || inbox_->wake.get() < 0) {
    errno = EBADF;
    return -1;
  }
  while (true) {
    pollfd item{.fd = inbox_->wake.get(), .events = POLLIN};
    // Even with a signal at hand, so that a cancelled thread takes none.
    const bool at_hand = inbox_->arrived.load() != 0;
    const int ready = Poll(&item, 1, at_hand ? Deadline::Past() : deadline);
    // On a kernel thread, EINTR is a handler's doing.
    if (ready < 0 && (errno != EINTR || CurrentCpuVp() >= 0)) return -1;
    inbox_->wake.Reset();
    std::uint64_t arrived = inbox_->arrived.load();
    while (arrived != 0 &&
           !inbox_->arrived.compare_exchange_weak(arrived, arrived & (arrived - 1))) {
    }
    if (arrived != 0) {
      if (!std::has_single_bit(arrived)) inbox_->wake.Signal();  // For the other waiters.
      return std::countr_zero(arrived) + 1;
    }
    if (ready == 0 && !at_hand) {
      errno = ETIMEDOUT;
      return -1;
    }
  }
}

}  // namespace uk
