// The bytes that a BufferedSocket has gathered, and who sends them.
//
// Writers add to a queue. To send, one must have the *turn*, and takes the whole queue with it; so
// bytes leave in order, and no lock is held during a system call. What the kernel does not take
// goes back to the front of the queue.
//
//   turn     who has it
//   kFree    Nobody. If the queue is not empty, this Output is in an Outbox.
//   kBrief   Someone whose send cannot block: a dispatcher, the courier, or a reader about to wait.
//   kLong    A thread that waits for the peer: a writer, or a *sender*, which is a thread that
//            is started to send what a brief turn had to leave.
//
// Whoever ends a turn puts the Output in an Outbox if bytes are left. Thus gathered bytes always
// have someone who answers for them. tests/models/outbox.pml checks this.

#ifndef UK_SYSCALLS_INTERNAL_BUFFERED_OUTPUT_H_
#define UK_SYSCALLS_INTERNAL_BUFFERED_OUTPUT_H_

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <string_view>

#include "uk/sync/coarse_timeout.h"
#include "uk/sync/internal/interface.h"
#include "uk/sync/spin_lock.h"
#include "uk/syscalls/internal/buffered/block.h"
#include "uk/syscalls/internal/fd_access.h"
#include "uk/syscalls/socket.h"

namespace uk::internal {

class Outbox;

// Thread-safe. The functions that return an int return 0 or minus the error.
class Output {
 public:
  using Texts = std::span<const std::string_view>;

  // What SendFile returns if the file is too short.
  static constexpr int kFileEnded = 1;

  Output(Socket& socket, CoarseTimeout send_timeout);

  // For a forked child.
  static void ForgetSenders();

  // As in BufferedSocket. `flags` are for sendmsg.
  int Write(Texts texts);
  // Write for one text, which it may keep by taking `owner`, and not copy.
  int Lend(std::string_view text, std::shared_ptr<const void>& owner);
  int Send(Texts texts, int flags = 0);
  int SendFile(int fd, std::uint64_t offset, std::uint64_t size);
  std::uint64_t unsent() const { return unsent_.load(std::memory_order_relaxed); }
  // Afterwards nobody else touches it.
  int Close();

  // Whether anything that the caller has written may not have been sent.
  bool holds() const { return held_.load(std::memory_order_relaxed) != 0; }

  // For a reader that is about to wait: sends what has gathered, or leaves it to the cpu_vp's next
  // batch. It never switches.
  void LetGo();

  // For a reader that has run out of input: the error of a send that no writer was waiting for.
  int ErrorForReader();
  // What lies behind an ECONNABORTED.
  int FinalError();

  // A brief turn, which an Outbox begins: send `front`, and pass the result to EndBriefTurn.
  Fd fd() const { return FdAccess::Of(socket_); }
  std::string_view front() const { return taken_->bytes(); }
  long SendFront() const;
  // What no sender takes over goes to `outbox`. Afterwards this Output may be gone.
  enum class Leftover { kToOutbox, kToSender };
  void EndBriefTurn(long result, Outbox& outbox, Leftover leftover);

 private:
  friend class Outbox;

  enum class Turn : std::uint8_t { kFree, kBrief, kLong };

  Outbox* listed_in() const { return outbox_.load(std::memory_order_relaxed); }
  void Lock() UK_ACQUIRE(lock_);
  template <typename Function>
  int Gather(Texts texts, std::size_t size, Function append);
  bool AppendCopy(Texts texts, std::size_t size) UK_REQUIRES(lock_);
  void TakeTurn(Turn turn) UK_REQUIRES(lock_);
  int AwaitTurn();
  void Drop(std::size_t size);
  int SendInTurn(Texts texts, int flags, std::uint64_t& sent);
  int EndOwnTurn(int error, std::uint64_t size, std::uint64_t sent);
  void EndTurn(int error, Outbox& outbox);
  void FailUnawaited(int error);
  bool StartSender();
  void RunSender();

  Socket& socket_;
  const CoarseTimeout send_timeout_;

  SpinLock lock_;
  Turn turn_ UK_GUARDED_BY(lock_) = Turn::kFree;
  bool failed_unawaited_ UK_GUARDED_BY(lock_) = false;
  bool lost_bytes_ UK_GUARDED_BY(lock_) = false;
  std::uint8_t process_;                // See Outbox::process.
  int error_ UK_GUARDED_BY(lock_) = 0;  // A final one.
  // The bytes in the queue, and those that the turn began with. Written under `lock_`.
  std::atomic<std::uint32_t> held_{0};
  Block* queue_ UK_GUARDED_BY(lock_) = nullptr;
  WaitQueue waiters_;  // For the turn.

  // Written under both `lock_` and the lock of the Outbox. The links are under the latter alone.
  std::atomic<Outbox*> outbox_{nullptr};
  Output* next_ = nullptr;
  Output* previous_ = nullptr;

  // Belong to the turn.
  Block* taken_ = nullptr;
  Deadline give_up_at_;  // Once brief turns have stopped making progress.
  std::atomic<std::uint64_t> unsent_{0};
};

}  // namespace uk::internal

#endif  // UK_SYSCALLS_INTERNAL_BUFFERED_OUTPUT_H_
