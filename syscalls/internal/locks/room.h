// Where threads wait for pthread objects: a table of *rooms*, each found by its object's address.
//
// The waiters are not listed in the object itself, for three reasons. Some objects are only four
// bytes. A program may free one as soon as it can tell that it is unused, while a waker still has
// work to do. And a forked child inherits objects whose waiters it does not have; its table is
// empty. An object keeps only a flag that says when to look here.
//
// A room takes no memory of its own. Its *guests* are on their threads' stacks, in a ring in
// arrival order, and the first is its *host*, which links the room into its bucket of the table.

#ifndef UK_SYSCALLS_INTERNAL_LOCKS_ROOM_H_
#define UK_SYSCALLS_INTERNAL_LOCKS_ROOM_H_

#include <atomic>
#include <cstdint>

#include "uk/sched/internal/interface.h"
#include "uk/sync/internal/interface.h"

namespace uk::internal::interpose {

// A late waker may find another object at the address. This keeps it from one of another kind.
enum class Purpose : std::uint8_t { kLock, kChange, kCondition, kPermit, kBarrier };

struct Guest {
  // The user thread, whose parker is armed. If it is null, a kernel thread waits on `woken`.
  ThreadView* thread = nullptr;
  std::atomic<std::uint32_t> woken{0};
  // For kPermit: takes one for this guest if there is one. `last` if no other guest is left.
  bool (*take_permit)(void* object, bool last) = nullptr;

  // Under the bucket's lock.
  bool admitted = false;
  const void* object = nullptr;
  Purpose purpose{};
  Guest* next = nullptr;
  Guest* previous = nullptr;

  // A host's.
  Guest* next_host = nullptr;
  LockQueue lock_queue;
};

struct Bucket;

// It holds the lock of its bucket from its start. Never switch while it does.
class Room {
 public:
  Room(const void* object, Purpose purpose);
  Room(const Room&) = delete;
  Room& operator=(const Room&) = delete;
  ~Room() { unlock(); }

  void lock();
  // Also wakes those that were admitted.
  void unlock();

  bool empty() { return *HostLink() == nullptr; }
  // For kLock, unless it is empty. It moves whenever the host leaves.
  LockQueue& lock_queue() { return (*HostLink())->lock_queue; }

  // At the back or, except for kLock, `first`.
  void Enter(Guest& guest, bool first = false);
  void Leave(Guest& guest);

  // These take guests out and end their waits. Not for kLock.
  void AdmitFirst();
  void AdmitAll();

  // Hands the permits of `object` to its guests. Safe in a signal handler, which may have
  // interrupted the holder of the bucket: it then leaves the work to that holder.
  static void HandOutPermits(const void* object);

 private:
  struct AlreadyLocked {};
  Room(const void* object, Purpose purpose, AlreadyLocked tag);

  Guest** HostLink() { return HostLink(object_, purpose_); }
  Guest** HostLink(const void* object, Purpose purpose);
  void Admit(Guest& guest);
  void AdmitWhilePermitsLast(const void* object);

  const void* const object_;
  const Purpose purpose_;
  Bucket& bucket_;
  Guest* to_wake_ = nullptr;
  Guest** end_of_to_wake_ = &to_wake_;
};

}  // namespace uk::internal::interpose

#endif  // UK_SYSCALLS_INTERNAL_LOCKS_ROOM_H_
