#include "uk/sync/shared_mutex.h"

#include <algorithm>

#include "uk/arch/internal/interface.h"
#include "uk/sync/internal/simulator.h"

// Turns are kept by offers that lapse, as in lock_queue.h, since a waiter may be unable to run.
//
// The readers' turn starts when a writer leaves. Every waiting reader is taken out of the queue and
// *invited*: it may enter whenever no writer is inside, whoever waits. Writers stay out until all
// of those have come, or the longest grace among them is over. One that is late and finds a writer
// inside queues again, with twice the grace. Until then it is in no queue, so it delays nobody.
//
// The writers' turn follows: whenever the mutex is free it is offered to one of them, with a grace
// that starts when the readers' ends. New readers wait behind any writer that is not absent, but on
// a free mutex only for as long as one of the two turns lasts.

namespace uk {

struct SharedMutex::Reader : internal::LockWaiter {
  using LockWaiter::LockWaiter;

  std::uint64_t turn = 0;  // The one that expects it, if any.
  bool admitted = false;   // It has been counted in `readers_`.
};

bool SharedMutex::Write(Deadline deadline) {
  internal::SchedulePoint();
  internal::Parker& self = internal::Parker::Current();
  self.SpendBudget(deadline);
  lock_.lock();
  if (writer_ != 0 || (readers_ | contenders_) != 0) return WriteSlow(deadline);
  writer_ = self.id();
  lock_.unlock();
  return true;
}

bool SharedMutex::Read(Deadline deadline) {
  internal::SchedulePoint();
  internal::Parker::Current().SpendBudget(deadline);
  lock_.lock();
  if (writer_ != 0 || contenders_ != 0) return ReadSlow(deadline);
  ++readers_;
  lock_.unlock();
  return true;
}

void SharedMutex::unlock() UK_NO_THREAD_SAFETY_ANALYSIS {
  internal::SchedulePoint();
  internal::WakeList woken;
  const LockGuard lock(lock_);
  if (writer_ != internal::Parker::Current().id()) {
    internal::Fatal("thread \"%s\" unlocked a shared mutex that it does not hold",
                    internal::Parker::Current().name());
  }
  writer_ = 0;
  if (contenders_ == 0) return;
  StartReadersTurn(woken);
  Rouse(woken);
}

void SharedMutex::unlock_shared() UK_NO_THREAD_SAFETY_ANALYSIS {
  internal::SchedulePoint();
  internal::WakeList woken;
  const LockGuard lock(lock_);
  if (readers_ == 0) {
    internal::Fatal("thread \"%s\" unlocked a shared mutex that no reader holds",
                    internal::Parker::Current().name());
  }
  if (--readers_ == 0 && contenders_ != 0) Rouse(woken);
}

[[gnu::noinline]] bool SharedMutex::WriteSlow(Deadline deadline) UK_NO_THREAD_SAFETY_ANALYSIS {
  RefuseRelock(deadline);
  ++contenders_;
  internal::LockWaiter waiter("shared mutex, to write", this, deadline);
  Deadline barred = WriterBarredUntil();
  while (barred != Deadline::Past() && !deadline.HasPassed()) {
    waiting_writers_.UnlockAndPark(lock_, waiter, barred);
    lock_.lock();
    barred = WriterBarredUntil();
  }
  const bool taken = barred == Deadline::Past();
  if (taken) writer_ = internal::Parker::Current().id();
  return EndSlow(waiting_writers_, waiter, taken, deadline);
}

[[gnu::noinline]] bool SharedMutex::ReadSlow(Deadline deadline) UK_NO_THREAD_SAFETY_ANALYSIS {
  RefuseRelock(deadline);
  ++contenders_;
  Reader reader("shared mutex, to read", this, deadline);
  Deadline barred = ReaderBarredUntil();
  while (barred != Deadline::Past() && !deadline.HasPassed()) {
    waiting_readers_.UnlockAndPark(lock_, reader, barred);
    lock_.lock();
    barred = !reader.queued() && Accept(reader) ? Deadline::Past() : ReaderBarredUntil();
  }
  const bool taken = barred == Deadline::Past();
  if (taken && !reader.admitted) ++readers_;
  return EndSlow(waiting_readers_, reader, taken, deadline);
}

bool SharedMutex::EndSlow(internal::LockQueue& queue, internal::LockWaiter& waiter, bool taken,
                          Deadline deadline) {
  const bool contended = --contenders_ != 0 || !taken;
  {
    internal::WakeList woken;
    if (waiter.queued()) {
      // It may have held readers back, or have been the one to watch for others.
      queue.Leave(waiter);
      if (writer_ == 0) Rouse(woken);
    }
    lock_.unlock();
  }
  if (contended && deadline == Deadline::Past()) internal::NoteContendedTry();
  return taken;
}

void SharedMutex::RefuseRelock(Deadline deadline) const {
  if (writer_ == internal::Parker::Current().id() && deadline.is_never()) {
    internal::Fatal("thread \"%s\" locked a shared mutex that it already holds",
                    internal::Parker::Current().name());
  }
}

Deadline SharedMutex::WriterBarredUntil() {
  if (writer_ != 0 || readers_ > 0) return Deadline::Never();
  return std::max(InvitedUntil(), waiting_writers_.ReservedUntil());
}

// For a reader that is not invited.
Deadline SharedMutex::ReaderBarredUntil() {
  if (writer_ != 0) return Deadline::Never();
  const Deadline offer_ends = waiting_writers_.ReservedUntil();
  if (offer_ends != Deadline::Past() || !waiting_writers_.AnyPresent()) return offer_ends;
  return readers_ > 0 ? Deadline::Never() : InvitedUntil();
}

Deadline SharedMutex::InvitedUntil() const {
  return expected_ > 0 && !turn_ends_.HasPassed() ? turn_ends_ : Deadline::Past();
}

// Takes up the caller's invitation. False if it has come too late.
bool SharedMutex::Accept(Reader& reader) {
  if (reader.turn != 0) {
    if (reader.turn == turn_) --expected_;
    if (writer_ != 0) reader.DoubleGrace();
    reader.turn = 0;
  }
  return writer_ == 0;
}

void SharedMutex::StartReadersTurn(internal::WakeList& woken) {
  if (waiting_readers_.empty()) return;
  ++turn_;
  expected_ = 0;
  absl::Duration longest;
  waiting_readers_.ForEach([&](internal::LockWaiter& waiter) UK_NO_THREAD_SAFETY_ANALYSIS {
    auto& reader = static_cast<Reader&>(waiter);
    if (reader.grace() == absl::InfiniteDuration()) {
      // It is sure to come, and must not lend its grace to those that are not.
      reader.admitted = true;
      ++readers_;
    } else {
      reader.turn = turn_;
      ++expected_;
      longest = std::max(longest, reader.grace());
    }
  });
  waiting_readers_.Dismiss(woken);
  turn_ends_ = longest;
}

// With no writer inside: wakes whoever may enter, or must watch for the end of a turn.
void SharedMutex::Rouse(internal::WakeList& woken) {
  if (readers_ == 0) waiting_writers_.Offer(woken, InvitedUntil());
  if (waiting_writers_.AnyPresent()) return waiting_readers_.Alert(woken);
  waiting_readers_.Dismiss(woken);
}

}  // namespace uk
