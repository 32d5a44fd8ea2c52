#include "uk/sync/shared_mutex.h"

#include "uk/arch/internal/fatal.h"
#include "uk/sync/internal/simulator.h"

// The mutex is always handed over: a waiter that is woken with kOk already holds it.

namespace uk {

bool SharedMutex::Write(Deadline deadline) {
  internal::SchedulePoint();
  internal::Parker::Current().SpendBudget(deadline);
  lock_.lock();
  if (writer_ == nullptr && readers_ == 0) {
    writer_ = &internal::Parker::Current();
    lock_.unlock();
    return true;
  }
  if (Await(waiting_writers_, "shared mutex, to write", deadline)) return true;

  // Readers may have queued only because this writer was waiting.
  internal::WakeList woken;
  const LockGuard lock(lock_);
  if (writer_ == nullptr && waiting_writers_.empty()) AdmitReaders(woken);
  return false;
}

bool SharedMutex::Read(Deadline deadline) {
  internal::SchedulePoint();
  internal::Parker::Current().SpendBudget(deadline);
  lock_.lock();
  if (writer_ == nullptr && waiting_writers_.empty()) {
    ++readers_;
    lock_.unlock();
    return true;
  }
  return Await(waiting_readers_, "shared mutex, to read", deadline);
}

bool SharedMutex::Await(internal::WaitQueue& queue, const char* what, Deadline deadline) {
  if (writer_ == &internal::Parker::Current() && deadline.is_never()) {
    internal::Fatal("thread \"%s\" locked a shared mutex that it already holds", writer_->name());
  }
  const internal::Wait wait{
      .what = what, .object = this, .interruptible = false, .deadline = deadline};
  return queue.UnlockAndWait(lock_, wait) == WaitStatus::kOk;
}

void SharedMutex::unlock() UK_NO_THREAD_SAFETY_ANALYSIS {
  internal::SchedulePoint();
  internal::WakeList woken;
  const LockGuard lock(lock_);
  if (writer_ != &internal::Parker::Current()) {
    internal::Fatal("thread \"%s\" unlocked a shared mutex that it does not hold",
                    internal::Parker::Current().name());
  }
  writer_ = nullptr;
  AdmitReaders(woken);
  if (readers_ == 0) AdmitWriter(woken);
}

void SharedMutex::unlock_shared() UK_NO_THREAD_SAFETY_ANALYSIS {
  internal::SchedulePoint();
  internal::WakeList woken;
  const LockGuard lock(lock_);
  if (readers_ == 0) {
    internal::Fatal("thread \"%s\" unlocked a shared mutex that no reader holds",
                    internal::Parker::Current().name());
  }
  if (--readers_ > 0) return;
  AdmitWriter(woken);
  if (writer_ == nullptr) AdmitReaders(woken);
}

void SharedMutex::AdmitReaders(internal::WakeList& woken) {
  while (internal::Waiter* reader = waiting_readers_.ClaimFirst()) {
    ++readers_;
    woken.Add(*reader);
  }
}

void SharedMutex::AdmitWriter(internal::WakeList& woken) {
  if (internal::Waiter* writer = waiting_writers_.ClaimFirst()) {
    writer_ = writer->parker;
    woken.Add(*writer);
  }
}

}  // namespace uk
