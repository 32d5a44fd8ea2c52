// Whether an interposed call may enter the runtime. It may not:
//  - in a signal handler, since the interrupted code may hold any lock, or be in mid-switch;
//  - in a fork handler or a vfork child, which see the parent's threads but cannot run them;
//  - under a lock that belongs to the kernel thread. The next user thread to want it would block
//    the cpu_vp, and so the holder, for ever; if it is recursive, both would get in.
// Such a call is libc's own. All of this is safe in a signal handler.

#ifndef UK_SYSCALLS_INTERNAL_INTERPOSE_CALLER_H_
#define UK_SYSCALLS_INTERNAL_INTERPOSE_CALLER_H_

#include "uk/syscalls/version.h"

namespace uk::internal::interpose {

// Whether the caller is a user thread, and free of all that.
bool MaySuspend();

// The same, whatever locks it holds.
bool CanBeSuspended();

// The same as MaySuspend, or a kernel thread that is no cpu_vp.
bool MayWait();

// Whether it may take the runtime's locks and wake threads, which a lock of its own does not
// forbid.
bool MayWake();

// Keeps the calling user thread on its cpu_vp. Code that was written for libc keeps the address of
// errno across its calls.
class StayPut {
 public:
  StayPut();
  StayPut(const StayPut&) = delete;
  StayPut& operator=(const StayPut&) = delete;
  ~StayPut();
};

void NoteLocked();
void NoteUnlocked();

class Locked {
 public:
  Locked() { NoteLocked(); }
  Locked(const Locked&) = delete;
  Locked& operator=(const Locked&) = delete;
  ~Locked() { NoteUnlocked(); }
};

// Lives while a signal handler runs, unless that leaves by siglongjmp.
class InHandler {
 public:
  struct Mark {
    const char* frame;   // Null outside handlers.
    const void* thread;  // The user thread that was interrupted, or null.
  };

  explicit InHandler(const void* frame);
  InHandler(const InHandler&) = delete;
  InHandler& operator=(const InHandler&) = delete;
  ~InHandler();

 private:
  const Mark outer_;
};

void NoteVfork();
// For the child of a true fork.
void ForgetVfork();
bool InVforkChild();

}  // namespace uk::internal::interpose

#endif  // UK_SYSCALLS_INTERNAL_INTERPOSE_CALLER_H_
