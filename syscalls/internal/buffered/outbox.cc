#include "uk/syscalls/internal/buffered/outbox.h"

#include <pthread.h>

#include <csignal>
#include <cstdlib>
#include <mutex>
#include <new>
#include <utility>

#include "uk/arch/internal/interface.h"
#include "uk/reactor/internal/interface.h"
#include "uk/sched/internal/interface.h"
#include "uk/sync/internal/interface.h"
#include "uk/syscalls/internal/buffered/output.h"
#include "uk/syscalls/internal/buffered/station.h"

namespace uk::internal {
namespace {

// Each look costs the CPU that it interrupts some microseconds.
constexpr absl::Duration kLookInterval = absl::Milliseconds(4);
constexpr absl::Duration kPauseAfterFailedStart = absl::Seconds(1);

}  // namespace

class Outbox::Courier {
 public:
  static constinit Courier instance;

  bool EnsureRunning() { return running_.load(std::memory_order_acquire) || Start(); }
  bool asleep() const { return asleep_.load(std::memory_order_relaxed); }
  void Wake() {
    if (asleep_.exchange(false)) woken_.Post();
  }

 private:
  [[gnu::cold]] bool Start();
  [[noreturn]] void Run();
  static bool Look();

  std::atomic<bool> running_{false};
  std::atomic<bool> asleep_{false};
  FutexEvent woken_;
  KernelMutex mutex_;
  Deadline next_start_ = Deadline::Past();
  KernelThread* thread_ = nullptr;  // It never ends.
};

constinit Outbox::Courier Outbox::Courier::instance;
constinit std::atomic<std::uint8_t> Outbox::process_{0};
constinit Outbox Outbox::shared_;
constinit std::atomic<Outbox*> Outbox::newest_{&shared_};

bool Outbox::Courier::Start() {
  const std::lock_guard lock(mutex_);
  if (running_.load() || !next_start_.HasPassed()) return running_.load();
  next_start_ = kPauseAfterFailedStart;
  const int error = errno;
  // It inherits this mask, and so never takes a signal that the program waits for elsewhere.
  sigset_t all, before;
  sigfillset(&all);
  pthread_sigmask(SIG_SETMASK, &all, &before);
  try {
    auto thread = KernelThread::Start("courier", AsHelper([this] { Run(); }));
    if (thread.ok()) thread_ = thread->release();
  } catch (const std::bad_alloc&) {
    // Until the next try, each Write sends.
  }
  pthread_sigmask(SIG_SETMASK, &before, nullptr);
  if (thread_ != nullptr) {
    std::atexit([] {
      for (Outbox* box = newest_.load(); box != nullptr; box = box->older_) box->SendAll();
    });
    running_.store(true);
  }
  errno = error;
  return thread_ != nullptr;
}

void Outbox::Courier::Run() {
  while (true) {
    for (const Deadline next_look = kLookInterval; woken_.Wait(next_look);) {
    }
    if (Look()) continue;
    asleep_.store(true);
    if (!Look()) woken_.Wait(Deadline::Never());
    asleep_.store(false);
    Look();
  }
}

// Returns whether any Outbox has been in use since the last look.
bool Outbox::Courier::Look() {
  bool in_use = false;
  for (Outbox* box = newest_.load(); box != nullptr; box = box->older_) {
    box->lock_.lock();
    const bool is_new = std::exchange(box->fillings_seen_, box->fillings_) != box->fillings_;
    const bool is_empty = box->first_ == nullptr;
    box->lock_.unlock();
    in_use |= is_new || !is_empty;
    if (!is_new && !is_empty) box->SendAll();
  }
  return in_use;
}

Outbox& Outbox::Nearest() {
  Station* const station = Station::Here();
  return station != nullptr ? station->outbox() : shared_;
}

// A simulation's run must not depend on another kernel thread.
Outbox* Outbox::OfCaller() {
  return CurrentSimulator() == nullptr && Courier::instance.EnsureRunning() ? &Nearest() : nullptr;
}

Outbox& Outbox::Open() {
  for (Outbox* box = newest_.load(); box != &shared_; box = box->older_) {
    const LockGuard lock(box->lock_);
    if (box->poller_ != nullptr) continue;
    box->poller_ = ThisPoller();
    return *box;
  }
  Outbox& box = *new Outbox;
  const LockGuard lock(box.lock_);
  box.poller_ = ThisPoller();
  box.older_ = newest_.load();
  while (!newest_.compare_exchange_weak(box.older_, &box)) {
  }
  return box;
}

void Outbox::Close() {
  const LockGuard lock(lock_);
  poller_ = nullptr;
}

void Outbox::ResetInChildren() {
  pthread_atfork(nullptr, nullptr, [] {
    process_.fetch_add(1);
    Output::ForgetSenders();
    new (&Courier::instance) Courier;
    for (Outbox* box = newest_.load(); box != nullptr; box = box->older_) {
      Outbox* const older = box->older_;
      (new (box) Outbox)->older_ = older;
    }
  });
}

bool Outbox::Add(Output& output) {
  const LockGuard lock(lock_);
  if (first_ == nullptr) ++fillings_;
  output.outbox_.store(this, std::memory_order_relaxed);
  output.next_ = nullptr;
  output.previous_ = std::exchange(last_, &output);
  (output.previous_ != nullptr ? output.previous_->next_ : first_) = &output;
  size_.store(size() + 1, std::memory_order_relaxed);
  if (poller_ != nullptr && poller_ == ThisPoller()) NoteGatheredOutput();
  return Courier::instance.asleep();
}

void Outbox::Remove(Output& output) {
  const LockGuard lock(lock_);
  Unlink(output);
}

void Outbox::Unlink(Output& output) {
  (output.previous_ != nullptr ? output.previous_->next_ : first_) = output.next_;
  (output.next_ != nullptr ? output.next_->previous_ : last_) = output.previous_;
  output.outbox_.store(nullptr, std::memory_order_relaxed);
  size_.store(size() - 1, std::memory_order_relaxed);
}

void Outbox::WakeCourier() { Courier::instance.Wake(); }

// An Output's lock comes before this one, so it is only tried, and both are let go before the next
// try.
std::size_t Outbox::Take(std::span<Output*> outputs) UK_NO_THREAD_SAFETY_ANALYSIS {
  std::size_t count = 0;
  for (Backoff backoff;; backoff.Wait()) {
    const LockGuard lock(lock_);
    for (; first_ != nullptr && count < outputs.size() && first_->lock_.try_lock(); ++count) {
      Output& output = *(outputs[count] = first_);
      Unlink(output);
      output.TakeTurn(Output::Turn::kBrief);
      output.lock_.unlock();
    }
    if (first_ == nullptr || count != 0) return count;
  }
}

// Twice round, for bytes that were written while their Output was out.
void Outbox::SendAll() {
  Output* output = nullptr;
  for (std::size_t left = 2 * size(); left > 0 && Take({&output, 1}) != 0; --left) {
    output->EndBriefTurn(output->SendFront(), *this, Output::Leftover::kToOutbox);
  }
}

}  // namespace uk::internal
