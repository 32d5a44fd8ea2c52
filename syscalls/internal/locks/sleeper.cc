#include "uk/syscalls/internal/locks/sleeper.h"

#include <pthread.h>
#include <semaphore.h>

#include <climits>

#include "uk/syscalls/internal/interpose/caller.h"
#include "uk/syscalls/internal/locks/until.h"

namespace uk::internal::interpose {
namespace {

// The unwinding may begin at any instruction here, so this frame must have nothing to clean up.
[[gnu::noinline]] long FutexWaitOrBeCancelled(const std::atomic<std::uint32_t>& word, Until until) {
  int type = 0;
  pthread_setcanceltype(PTHREAD_CANCEL_ASYNCHRONOUS, &type);  // NOLINT(cert-pos47-c)
  const long result = FutexWait(word, 0, until);
  pthread_setcanceltype(type, nullptr);
  return result;
}

}  // namespace

constinit thread_local int holds_here = 0;

[[gnu::noinline]] bool MaySuspendForHolder() {
  return MaySuspend() || (holds_here != 0 && CanBeSuspended());
}

Sleeper::Sleeper(const char* what, const void* object, Purpose purpose, Until until, bool suspends)
    : purpose_(purpose),
      until_(until),
      wait_{.what = what, .object = object, .interruptible = false} {
  if (!suspends) return;
  guest_.thread = ThreadView::Current();
  guest_.thread->AddPin();  // As StayPut does.
  wait_.deadline = ToDeadline(until);
}

Sleeper::~Sleeper() {
  if (entered_) {
    const bool admitted = Withdraw();
    if (guest_.thread != nullptr) guest_.thread->Disarm(wait_);
    // What it was given must go to another.
    if (admitted && purpose_ == Purpose::kCondition) Room(wait_.object, purpose_).AdmitFirst();
    if (admitted && purpose_ == Purpose::kPermit) {
      sem_post(static_cast<sem_t*>(const_cast<void*>(wait_.object)));
    }
  }
  if (guest_.thread != nullptr) guest_.thread->RemovePin();
}

void Sleeper::Enter(Room& room, bool (*take_permit)(void*, bool)) {
  if (guest_.thread != nullptr) guest_.thread->Arm(wait_);
  guest_.take_permit = take_permit;
  // What went to a suspended neighbour first could not come back while this blocks their cpu_vp.
  room.Enter(guest_, /*first=*/guest_.thread == nullptr && OnCpuVp());
  entered_ = true;
}

int Sleeper::Sleep() {
  const int error =
      guest_.thread != nullptr ? ToErrno(guest_.thread->Park(wait_)) : static_cast<int>(-Block());
  entered_ = false;
  if (error == 0 || Withdraw()) return 0;
  if (wait_.deadline == Deadline::Past()) guest_.thread->NoteFailedTry();
  return error;
}

long Sleeper::Block() {
  const bool cancellable =
      (purpose_ == Purpose::kCondition || purpose_ == Purpose::kPermit) && !OnCpuVp();
  while (guest_.woken.load(std::memory_order_acquire) == 0) {
    const long result = cancellable ? FutexWaitOrBeCancelled(guest_.woken, until_)
                                    : FutexWait(guest_.woken, 0, until_);
    if (result == -ETIMEDOUT || (result == -EINTR && purpose_ == Purpose::kPermit)) return result;
  }
  return 0;
}

// Returns whether it was admitted first.
bool Sleeper::Withdraw() {
  {
    Room room(wait_.object, purpose_);
    if (!guest_.admitted) {
      room.Leave(guest_);
      return false;
    }
  }
  // The waker has yet to let go of the guest.
  while (guest_.thread == nullptr && guest_.woken.load(std::memory_order_acquire) == 0) {
    FutexWait(guest_.woken, 0, {});
  }
  return true;
}

bool AwaitChange(const char* what, const std::atomic<std::uint32_t>& word, std::uint32_t value,
                 Until until, bool suspends) {
  Sleeper sleeper(what, &word, Purpose::kChange, until, suspends);
  {
    Room room(&word, Purpose::kChange);
    if (word.load(std::memory_order_relaxed) != value) return true;
    sleeper.Enter(room);
  }
  return sleeper.Sleep() == 0;
}

void AnnounceChange(const void* word) { Room(word, Purpose::kChange).AdmitAll(); }

bool AwaitChangeOfFutex(const char* what, const std::atomic<std::uint32_t>& word,
                        std::uint32_t value, Until until, bool suspends) {
  if (suspends) return AwaitChange(what, word, value, until, suspends);
  return FutexWait(word, value, until, /*sharing=*/0) != -ETIMEDOUT;
}

void AnnounceChangeOfFutex(const void* word) {
  AnnounceChange(word);
  Sys(SYS_futex, word, FUTEX_WAKE, INT_MAX);
}

void GiveWayIfBusyWaiting() {
  if (!MaySuspend()) return;
  const StayPut stay_put;
  ThreadView::Current()->NoteFailedTry();
}

}  // namespace uk::internal::interpose
