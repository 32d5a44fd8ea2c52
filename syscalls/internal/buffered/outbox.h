// A list of Outputs that have bytes to send, and the courier, which sends those that are left
// lying.
//
// Each cpu_vp has an Outbox, which its dispatcher empties, and kernel threads share one. But a
// dispatcher cannot run while a thread computes or blocks, and a kernel thread has none. So the
// courier, a kernel thread, looks at every Outbox at intervals, and empties one that has not been
// empty since its last look. After a look that finds nothing new it sleeps, until the next Add.
//
// That sleep is a handshake, which the Outboxes' locks order. The courier says that it is asleep,
// and then locks each and looks again. An Add reads what it has said under that same lock.

#ifndef UK_SYSCALLS_INTERNAL_BUFFERED_OUTBOX_H_
#define UK_SYSCALLS_INTERNAL_BUFFERED_OUTBOX_H_

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <span>

#include "uk/arch/cpu.h"
#include "uk/sync/spin_lock.h"

namespace uk::internal {

class Output;
class Poller;

// Thread-safe, and never destroyed: an Output may outlast the cpu_vp that it was written on.
class alignas(arch::kCacheLineSize) Outbox {
 public:
  // That of the caller's cpu_vp, or else the shared one.
  static Outbox& Nearest();
  // The same, for one who is about to gather bytes. Null if there can be no courier.
  static Outbox* OfCaller();

  // For a cpu_vp: one that is not in use. It may throw std::bad_alloc.
  static Outbox& Open();
  void Close();

  // Differs in a forked child, where every Outbox starts empty.
  static std::uint8_t process() { return process_.load(std::memory_order_relaxed); }

  // For one who holds the Output's lock. If Add returns true, call WakeCourier after the unlock.
  [[nodiscard]] bool Add(Output& output);
  void Remove(Output& output);
  static void WakeCourier();

  std::size_t size() const { return size_.load(std::memory_order_relaxed); }

  // Removes the oldest, each with a brief turn, and returns how many.
  std::size_t Take(std::span<Output*> outputs);

  // Sends them one by one, for one who is not this Outbox's cpu_vp.
  void SendAll();

 private:
  class Courier;

  [[gnu::constructor(101)]] static void ResetInChildren();

  void Unlink(Output& output) UK_REQUIRES(lock_);

  static constinit std::atomic<std::uint8_t> process_;
  static constinit Outbox shared_;
  static constinit std::atomic<Outbox*> newest_;

  SpinLock lock_;
  Output* first_ UK_GUARDED_BY(lock_) = nullptr;
  Output* last_ UK_GUARDED_BY(lock_) = nullptr;
  std::atomic<std::size_t> size_{0};
  // How often it has ceased to be empty, and that count at the courier's last look.
  std::uint64_t fillings_ UK_GUARDED_BY(lock_) = 0;
  std::uint64_t fillings_seen_ UK_GUARDED_BY(lock_) = 0;
  const Poller* poller_ UK_GUARDED_BY(lock_) = nullptr;  // Of its cpu_vp.
  Outbox* older_ = nullptr;
};

}  // namespace uk::internal

#endif  // UK_SYSCALLS_INTERNAL_BUFFERED_OUTBOX_H_
