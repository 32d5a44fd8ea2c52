// How a number parts with its file while calls come and go. tests/models/retire.pml checks this.
//
// A retirement has two phases, and the descriptor's lock is free during both:
//
//   draining   The uses have been ended, and the retirer waits for them to leave. A call that comes
//              now is refused if the number is to be closed, and is otherwise held.
//   in kernel  The retirer is in close or dup2, or about to be. A call that comes now is held.
//
// A held call is listed, but makes no system call until the retirement ends. So it neither slips in
// before the close nor fails on the next file.
//
// The kernel frees the number at the start of a close, and may then linger for minutes. Calls on
// the next file must not wait for that. So anyone who can prove that the old file has left the
// number ends the retirement: whoever makes a descriptor and gets the number, or a held call that
// finds it closed or with another inode.

#include <sys/socket.h>

#include <cerrno>
#include <utility>

#include "absl/cleanup/cleanup.h"
#include "uk/reactor/internal/interface.h"
#include "uk/sched/internal/interface.h"
#include "uk/syscalls/internal/descriptor.h"
#include "uk/syscalls/internal/file_id.h"
#include "uk/syscalls/internal/intervals.h"

namespace uk::internal {

// On the retirer's stack, and under the descriptor's lock.
struct Descriptor::Retirement {
  // Whether the number, which now has `file`, has surely parted with the old one.
  bool IsPast(const FileId& file) const {
    if (kind == Parting::kClose && file.kind == FileId::Kind::kNone) return true;
    return old_file.known() && file.known() && file != old_file;
  }

  const Parting::Kind kind;
  bool in_kernel = false;
  int awaited_uses = 0;
  Parker* retirer = nullptr;  // While it waits for them.
  FileId old_file{};
};

long Descriptor::Retire(Fd fd, Parting parting,
                        absl::FunctionRef<long()> act) UK_NO_THREAD_SAFETY_ANALYSIS {
  if (fd.epoch == 0 || inode_.load(std::memory_order_relaxed) != 0) CheckOwner(fd.number);
  Retirement retirement{parting.kind};
  lock_.lock();
  if (const int error = AwaitTurnToRetire(fd, parting); error != 0) {
    lock_.unlock();
    return error == -EBUSY ? act() : error;
  }
  retirement_ = &retirement;
  const bool leaves_calls_behind = !parting.awaits_calls && uses_ != nullptr;
  EndUses(fd.number, parting);
  AwaitUses(fd.number, retirement);
  // A user thread's close is too common to pay for this, and should not be one that takes long.
  if (parting.kind == Parting::kReplace || (parting.kind == Parting::kClose && !OnCpuVp())) {
    lock_.unlock();
    const FileId old_file = FileId::Of(fd.number);
    lock_.lock();
    retirement.old_file = old_file;
  }
  ForgetFile();
  retirement.in_kernel = true;
  lock_.unlock();

  // pthread_cancel may unwind through libc's close.
  const absl::Cleanup end = [&] {
    const LockGuard lock(lock_);
    if (retirement_ == &retirement) EndRetirement();
  };
  if (leaves_calls_behind) SubmitQueuedIo();
  AwaitLetGo(fd.number);
  return act();
}

// Returns 0 once there is no other retirement, and -EBUSY if the caller may not wait for that.
int Descriptor::AwaitTurnToRetire(Fd fd, Parting parting) UK_NO_THREAD_SAFETY_ANALYSIS {
  while (true) {
    if (fd.epoch != 0 && fd.epoch != epoch()) return -EBADF;
    if (retirement_ == nullptr) return 0;
    const bool closes_twice = parting.kind != Parting::kReplace &&
                              retirement_->kind == Parting::kClose && !retirement_->in_kernel;
    if (closes_twice) return -EBADF;
    if (!parting.awaits_calls) {
      lock_.unlock();
      EndRetirementIfPast(fd.number);
      lock_.lock();
      return retirement_ == nullptr ? 0 : -EBUSY;
    }
    {
      Ending ending;
      Use turn;
      turn.descriptor_ = this;
      turn.parker_ = &Parker::Current();
      turn.ending_ = &ending;
      turn.List();
      lock_.unlock();
      turn.AwaitAdmission(fd.number);
    }
    lock_.lock();
  }
}

void Descriptor::EndUses(int fd, Parting parting) {
  bool shuts_down = false;
  for (Use* next = uses_; next != nullptr;) {
    Use& use = *std::exchange(next, next->next_);
    const bool closed = parting.kind != Parting::kReplace || use.by_owner_ ||
                        (use.kind_ == Use::Kind::kSecond && !parting.awaits_calls);
    shuts_down |= !use.End(closed);
    use.awaited_ = parting.awaits_calls;
    if (use.awaited_) {
      ++retirement_->awaited_uses;
    } else if (closed || use.kind_ == Use::Kind::kBlocksInKernel) {
      use.Unlist();  // Any other may go on with the new file, so its close must find them.
    }
  }
  if (shuts_down) Sys(SYS_shutdown, fd, SHUT_RDWR);  // Only once every call knows why.
}

void Descriptor::AwaitUses(int fd, Retirement& retirement) UK_NO_THREAD_SAFETY_ANALYSIS {
  if (retirement.awaited_uses == 0) return;
  const Wait wait{.what = "close", .fd = fd, .interruptible = false};
  Parker& parker = *(retirement.retirer = &Parker::Current());
  parker.Arm(wait);
  lock_.unlock();
  parker.Park(wait);
  lock_.lock();
}

// The file has left the number already, so a shutdown would reach the wrong socket.
void Descriptor::Abandon() {
  // The program closes a number that it has lost. That retirer has ended the uses.
  if (retirement_ != nullptr && !retirement_->in_kernel) return;
  while (Use* use = uses_) {
    use->End(/*closed=*/true);
    use->Unlist();
  }
  ForgetFile();
  EndRetirement();
}

void Descriptor::EndRetirement() {
  retirement_ = nullptr;
  for (Use* use = uses_; use != nullptr; use = use->next_) {
    if (!use->held_) continue;  // A dup2 has not waited for it.
    use->held_ = false;
    use->generation_ = generation_.load(std::memory_order_relaxed);
    if (use->parked_ && use->parker_->Claim(WaitStatus::kOk)) use->parker_->Unpark();
  }
}

void Descriptor::EndRetirementIfPast(int fd) {
  std::uint32_t generation = 0;
  {
    const LockGuard lock(lock_);
    if (retirement_ == nullptr || !retirement_->in_kernel) return;
    generation = generation_.load(std::memory_order_relaxed);
  }
  const FileId file = FileId::Of(fd);
  const LockGuard lock(lock_);
  // What it has seen says nothing about a later retirement.
  if (retirement_ != nullptr && retirement_->in_kernel &&
      generation == generation_.load(std::memory_order_relaxed) && retirement_->IsPast(file)) {
    EndRetirement();
  }
}

int Use::Enter(Fd fd, Ending& ending, Kind kind) {
  Descriptor* const entry = descriptor_ = Descriptor::FindOrAdd(fd.number);
  if (entry == nullptr) return fd.number < 0 ? -EBADF : -ENOMEM;
  by_owner_ = fd.epoch != 0;
  if (!by_owner_) {
    entry->CheckOwner(fd.number);
    if (kind == Kind::kBlocksInKernel && entry->epoch() == 0) {
      generation_ = entry->generation_.load(std::memory_order_relaxed);
      return 0;
    }
  }
  ending_ = &ending;
  kind_ = kind;
  parker_ = &Parker::Current();
  {
    const LockGuard lock(entry->lock_);
    const Descriptor::Retirement* const retirement = entry->retirement_;
    const bool refused =
        retirement != nullptr &&
        (by_owner_ || (retirement->kind == Parting::kClose && !retirement->in_kernel));
    if (refused || (by_owner_ && fd.epoch != entry->epoch())) {
      ended_.store(true);
      return -EBADF;
    }
    List();
    if (!held_) [[likely]] {
      StopListingIfUnowned();
      return 0;
    }
  }
  entry->EndRetirementIfPast(fd.number);
  const LockGuard lock(entry->lock_);
  was_held_ = held_;
  if (!held_) StopListingIfUnowned();
  return ended() ? -EBADF : 0;
}

// It looks again at intervals, since the closer says nothing when the number has become free.
int Use::AwaitAdmission(int fd) UK_NO_THREAD_SAFETY_ANALYSIS {
  for (Intervals intervals;;) {
    descriptor_->EndRetirementIfPast(fd);
    descriptor_->lock_.lock();
    // Whoever retires another descriptor of this call may be waiting for it, and in turn be waited
    // for by this one's retirer.
    if (!held_ || ending_->stops_waiting.load()) {
      const bool admitted = !held_ && !ended();
      if (admitted) StopListingIfUnowned();
      descriptor_->lock_.unlock();
      return admitted ? 0 : -EBADF;
    }
    const Wait wait{
        .what = "close", .fd = fd, .interruptible = false, .deadline = intervals.Next({})};
    parked_ = true;
    parker_->Arm(wait);
    descriptor_->lock_.unlock();
    parker_->Park(wait);
    const LockGuard lock(descriptor_->lock_);
    parked_ = false;
  }
}

// Nothing could wake a kernel thread if the owner that it came for has gone.
inline void Use::StopListingIfUnowned() {
  if (kind_ == Kind::kBlocksInKernel && descriptor_->epoch() == 0 && link_ != nullptr) Unlist();
}

void Use::WakeThrough(const EventFd* wake) {
  const LockGuard lock(descriptor_->lock_);
  wake_ = wake;
}

inline void Use::List() {
  was_listed_ = true;
  held_ = descriptor_->retirement_ != nullptr;
  generation_ = descriptor_->generation_.load(std::memory_order_relaxed);
  link_ = &descriptor_->uses_;
  next_ = std::exchange(descriptor_->uses_, this);
  if (next_ != nullptr) next_->link_ = &next_;
}

inline void Use::Unlist() {
  *link_ = next_;
  if (next_ != nullptr) next_->link_ = link_;
  link_ = nullptr;
}

bool Use::End(bool closed) {
  if (closed) {
    ended_.store(true);
    ending_->closed.store(true);
  }
  ending_->stops_waiting.store(true);
  const bool goes_on = !closed && kind_ == Kind::kWatches;
  if (parker_->ClaimIfInterruptible(goes_on ? WaitStatus::kOk : WaitStatus::kClosed)) {
    parker_->Unpark();
    return true;
  }
  if (wake_ != nullptr) wake_->Signal();
  return kind_ != Kind::kBlocksInKernel || descriptor_->inherited() || descriptor_->epoch() == 0;
}

Use::~Use() {
  if (!was_listed_) return;
  Parker* retirer = nullptr;
  {
    const LockGuard lock(descriptor_->lock_);
    if (link_ != nullptr) Unlist();
    if (awaited_ && --descriptor_->retirement_->awaited_uses == 0) [[unlikely]] {
      retirer = descriptor_->retirement_->retirer;
    }
  }
  if (retirer != nullptr && retirer->Claim(WaitStatus::kOk)) retirer->Unpark();
}

long RetireFd(Fd fd, Parting parting, absl::FunctionRef<long()> act) {
  Descriptor* const entry = Descriptor::Find(fd.number);
  return entry != nullptr ? entry->Retire(fd, parting, act) : act();
}

}  // namespace uk::internal
