// What the runtime knows about each descriptor number, above all the calls in progress on it.
//
// A call may be suspended between two system calls, or have a request in a ring that the kernel has
// not read yet. If the number were closed and reused meanwhile, the call would reach another file.
// So every call registers a Use, and Close ends the uses and waits for them before it closes.
// retirement.cc has that protocol.

#ifndef UK_SYSCALLS_INTERNAL_DESCRIPTOR_H_
#define UK_SYSCALLS_INTERNAL_DESCRIPTOR_H_

#include <atomic>
#include <cstdint>

#include "absl/functional/function_ref.h"
#include "uk/arch/cpu.h"
#include "uk/sync/internal/interface.h"
#include "uk/sync/spin_lock.h"
#include "uk/syscalls/internal/owned_fd.h"

namespace uk::internal {

class EventFd;
class Use;

// How a number parts with its file or its owner.
struct Parting {
  enum Kind : std::uint8_t {
    kClose,
    kRelease,  // Calls in progress end as with kClose, and later ones go on with the same file.
    kReplace,  // dup2. Only calls that wait fail, and later ones get the new file.
  };

  Kind kind = kClose;
  // If not, calls in progress are told, but one that is between two system calls may come too late.
  // Those that kReplace lets go on are still ended and awaited by whoever closes the number next.
  bool awaits_calls = true;
};

// All zero bytes is its first state.
class alignas(arch::kCacheLineSize) Descriptor {
 public:
  // What a descriptor without an owner was when a call last looked. It can change unseen, so a call
  // that relies on it must find out soon if it is wrong.
  enum class Hint : std::uint8_t {
    kNone,
    kSocket,
    kPlainSocket,  // Blocking, without timeouts or a low-water mark to apply.
  };

  // Null if no call has been near that number.
  static Descriptor* Find(int fd);
  // Null for a negative number, or without memory.
  static Descriptor* FindOrAdd(int fd);
  // The highest number that Find may know, or -1.
  static int Highest();
  // False in a child for which no fork handler has run, where any lock here may be held.
  static bool IsTableOurs();

  // Zero unless a Socket or Listener owns it.
  std::uint32_t epoch() const { return epoch_.load(std::memory_order_relaxed); }
  bool is_tcp() const { return is_tcp_; }
  // Whether this is a forked child, whose parent may have the owner's socket too.
  bool inherited() const { return inherited_; }

  // Whether anyone but the owner may have the socket: its number was shown, or the process forked.
  bool MayBeShared() const;

  // Returns the new epoch, which ends that of any earlier owner.
  std::uint32_t Own(SocketTraits traits);
  // The program learns the owner's number, and so might close it unseen. That can be told only of a
  // socket for which this was called, which takes a system call the first time.
  void Show(Fd fd);

  // Ends the uses, waits for them, and runs `act`, whose result it returns. It holds no lock
  // meanwhile. -EBADF if another thread is about to close it, or if `fd` has an epoch that is over.
  long Retire(Fd fd, Parting parting, absl::FunctionRef<long()> act);

  // The kernel has just handed the number out, so whatever is known of it is about an earlier file.
  void Renew();

  // Whether it has an owner, or a call in progress.
  bool InUse();

  std::atomic<Hint> hint;
  // A connect has succeeded at once, as with TCP_FASTOPEN_CONNECT, and nothing has been sent since.
  std::atomic<bool> may_defer_connect;
  // As in SocketTraits. Without an owner it is a hint too.
  std::atomic<bool> fits_ring;
  // The thread whose last read emptied this TCP socket, unless another has read since.
  std::atomic<const void*> emptied_by;
  // For reading and for writing: held by IfReady.
  std::atomic<bool> readiness_taken[2];
  // Accepts that a ring holds. Each counts itself and then reads `readiness_taken`, and IfReady
  // does the reverse, both seq_cst, so that at least one of the two stands back.
  std::atomic<std::uint32_t> accepts_in_ring;

 private:
  friend class Use;
  struct Retirement;

  [[gnu::constructor(101)]] static void ResetAllInChildren();
  static void ResetAllInChild();

  // Disowns it if the program has closed the owner's socket unseen.
  void CheckOwner(int fd);
  void ForgetFile() UK_REQUIRES(lock_);

  // retirement.cc
  int AwaitTurnToRetire(Fd fd, Parting parting) UK_REQUIRES(lock_);
  void EndUses(int fd, Parting parting) UK_REQUIRES(lock_);
  void AwaitUses(int fd, Retirement& retirement) UK_REQUIRES(lock_);
  void Abandon() UK_REQUIRES(lock_);
  void EndRetirement() UK_REQUIRES(lock_);
  void EndRetirementIfPast(int fd);

  bool is_tcp_;
  bool inherited_;
  SpinLock lock_;
  std::atomic<std::uint32_t> epoch_;
  std::uint32_t last_epoch_;
  std::atomic<std::uint32_t> inode_;       // Of the owner's socket, or zero if it is not known.
  std::atomic<std::uint32_t> generation_;  // Counts the files that it has parted with.
  Use* uses_;
  Retirement* retirement_;
};

// What Close and dup2 tell a call. All its uses share one.
struct Ending {
  // It must not wait any more. This is the `closed` of AwaitIo.
  std::atomic<bool> stops_waiting{false};
  // Nor may it touch the descriptor. This is set first.
  std::atomic<bool> closed{false};
};

// One call's registration with one descriptor.
class Use {
 public:
  enum class Kind : std::uint8_t {
    // Its interruptible wait is ended with kClosed.
    kParks,
    // The same, but with kOk if the file is only replaced.
    kWatches,
    // As kParks, for a call's second descriptor. A dup2 that does not wait ends it as Close does.
    kSecond,
    // On an owned socket, Close shuts that down to end its wait. On any other descriptor, Close
    // neither ends it nor waits for it.
    kBlocksInKernel,
  };

  Use() = default;
  Use(const Use&) = delete;
  Use& operator=(const Use&) = delete;
  ~Use();

  // Returns 0 or minus the error. It may suspend the caller while the number changes its file.
  int Begin(Fd fd, Ending& ending, Kind kind = Kind::kParks) {
    const int error = Enter(fd, ending, kind);
    return error == 0 && was_held_ ? AwaitAdmission(fd.number) : error;
  }

  // The two halves of Begin. The first never suspends, and the second is needed if it `was_held`.
  int Enter(Fd fd, Ending& ending, Kind kind);
  int AwaitAdmission(int fd);
  bool was_held() const { return was_held_; }

  // For kBlocksInKernel on an inherited socket, which Close must not shut down. It signals `wake`
  // instead, until this is called with null.
  void WakeThrough(const EventFd* wake);

  Descriptor& descriptor() const { return *descriptor_; }
  // Whether Close has refused or ended it.
  bool ended() const { return ended_.load(); }
  // Whether the number has parted with its file, and has not waited for this use.
  bool outlived() const {
    return descriptor_->generation_.load(std::memory_order_relaxed) != generation_;
  }

 private:
  friend class Descriptor;

  // These need the descriptor's lock.
  void List();
  void Unlist();
  void StopListingIfUnowned();
  // False if only a shutdown can wake it.
  bool End(bool closed);

  Descriptor* descriptor_ = nullptr;
  Parker* parker_ = nullptr;
  Ending* ending_ = nullptr;
  std::uint32_t generation_ = 0;
  bool by_owner_ : 1 = false;
  bool was_listed_ : 1 = false;
  bool was_held_ : 1 = false;
  Kind kind_ = Kind::kParks;
  std::atomic<bool> ended_{false};
  // Under the descriptor's lock.
  bool held_ : 1 = false;     // Until the retirement ends.
  bool parked_ : 1 = false;   // In AwaitAdmission.
  bool awaited_ : 1 = false;  // By the retirement.
  const EventFd* wake_ = nullptr;
  Use* next_ = nullptr;
  Use** link_ = nullptr;  // What points to this one, if it is listed.
};

// Descriptor::Retire, for a number that may have no entry.
long RetireFd(Fd fd, Parting parting, absl::FunctionRef<long()> act);

// Descriptor::Renew, likewise.
void NoteNewFd(int fd);

// For when the O_NONBLOCK or timeouts of `fd` have changed, or it may have another file. Safe in a
// signal handler.
void ForgetHint(int fd);

}  // namespace uk::internal

#endif  // UK_SYSCALLS_INTERNAL_DESCRIPTOR_H_
