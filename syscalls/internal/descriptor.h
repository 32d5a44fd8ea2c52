// What the runtime knows about each descriptor number, above all the calls in progress on it.
//
// A call may be suspended between two system calls, or have a request in a ring that the kernel has
// not read yet. If the number were closed and reused meanwhile, the call would reach another file.
// So every call registers a Use, and Close ends the uses and waits for them before it closes.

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

class Use;

// All zero bytes is its first state.
class alignas(arch::kCacheLineSize) Descriptor {
 public:
  // What a descriptor without an owner was when a call last looked. It can change unseen, so a call
  // that relies on it must find out soon if it is wrong.
  enum class Hint : std::uint8_t {
    kNone,
    kSocket,
    kPlainSocket,  // Blocking, without SO_RCVTIMEO or SO_SNDTIMEO.
  };

  // Null if no call has been near that number.
  static Descriptor* Find(int fd);
  // Null for a negative number, or without memory.
  static Descriptor* FindOrAdd(int fd);

  // Zero unless a Socket or Listener owns it.
  std::uint32_t epoch() const { return epoch_.load(std::memory_order_relaxed); }
  bool is_tcp() const { return is_tcp_; }

  // Returns the new epoch, which ends that of any earlier owner.
  std::uint32_t Own(bool is_tcp);

  // Ends the uses, waits for them, and runs `close`, whose result it returns. -EBADF if another
  // thread is doing so, or if `fd` has an epoch that is over.
  long Retire(Fd fd, absl::FunctionRef<long()> close);

  std::atomic<Hint> hint;
  // A connect has succeeded at once, as with TCP_FASTOPEN_CONNECT, and nothing has been sent since.
  std::atomic<bool> may_defer_connect;
  // The thread whose last read emptied this TCP socket, unless another has read since.
  std::atomic<const void*> emptied_by;
  // For reading and for writing: held by IfReady.
  std::atomic<bool> readiness_taken[2];
  // Accepts that a ring holds. Each counts itself and then reads `readiness_taken`, and IfReady
  // does the reverse, both seq_cst, so that at least one of the two stands back.
  std::atomic<std::uint32_t> accepts_in_ring;

 private:
  friend class Use;

  static void ResetAllInChild();

  bool closing_;
  bool is_tcp_;
  SpinLock lock_;
  std::atomic<std::uint32_t> epoch_;
  std::uint32_t last_epoch_;
  Use* uses_;
  Parker* closer_;
};

// One call's registration with one descriptor.
class Use {
 public:
  Use() = default;
  Use(const Use&) = delete;
  Use& operator=(const Use&) = delete;
  ~Use();

  // Returns 0 or minus the error. Close sets `closed` and ends the caller's interruptible wait; if
  // the caller `blocks_in_kernel` it shuts the socket down instead.
  int Begin(Fd fd, std::atomic<bool>& closed, bool blocks_in_kernel = false);
  // The same, for a call that Close neither ends nor waits for.
  int Observe(int fd);

  Descriptor& descriptor() const { return *descriptor_; }
  // Whether Close has refused or ended it.
  bool ended() const { return ended_.load(); }

 private:
  friend class Descriptor;

  Descriptor* descriptor_ = nullptr;
  Parker* parker_ = nullptr;
  std::atomic<bool>* closed_ = nullptr;
  std::atomic<bool> ended_{false};
  bool blocks_in_kernel_ = false;
  bool listed_ = false;
  // Under the descriptor's lock.
  Use* next_ = nullptr;
  Use** link_ = nullptr;  // What points to this one.
};

// Descriptor::Retire, for a number that may have no entry.
long RetireFd(Fd fd, absl::FunctionRef<long()> close);

// For when `fd` is new, or its O_NONBLOCK or timeouts have changed.
void ForgetHint(int fd);

}  // namespace uk::internal

#endif  // UK_SYSCALLS_INTERNAL_DESCRIPTOR_H_
