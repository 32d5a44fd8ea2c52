#include "uk/syscalls/internal/buffered/output.h"

#include <sys/socket.h>

#include <algorithm>
#include <array>
#include <exception>
#include <new>
#include <thread>
#include <utility>
#include <vector>

#include "uk/reactor/internal/interface.h"
#include "uk/sched/this_thread.h"
#include "uk/sched/thread.h"
#include "uk/syscalls/internal/buffered/outbox.h"
#include "uk/syscalls/internal/buffered/station.h"
#include "uk/syscalls/internal/message.h"
#include "uk/syscalls/internal/pieces.h"
#include "uk/syscalls/internal/private_copies.h"

namespace uk::internal {
namespace {

// Beyond this, a copy costs more than a send of its own.
constexpr std::size_t kMaxCopied = 16 << 10;
// Below this, a copy costs less than a block of its own.
constexpr std::size_t kLeastLent = 2 << 10;
constexpr absl::Duration kPauseForMemory = absl::Milliseconds(1);
// A sender is a kernel thread, which no handler can hold up, unless there are so many already.
constexpr int kMaxKernelSenders = 16;
constinit std::atomic<int> kernel_senders{0};
constexpr std::size_t kMaxHeld = Block::kLargestPooled;

std::size_t SizeOf(Output::Texts texts) {
  std::size_t size = 0;
  for (const std::string_view text : texts) size += text.size();
  return size;
}

std::size_t SizeOf(const Block* list) {
  std::size_t size = 0;
  for (; list != nullptr; list = list->next) size += list->size();
  return size;
}

Block*& EndOf(Block*& list) {
  Block** link = &list;
  while (*link != nullptr) link = &(*link)->next;
  return *link;
}

bool LacksMemory(long result) { return result == -ENOMEM || result == -ENOBUFS; }

// The results of a send that cannot block which leave it to be tried again.
bool MustWait(long result) {
  return result == -EAGAIN || result == -EINTR || result == -ECANCELED || result == -EINPROGRESS ||
         LacksMemory(result);
}

// Whether it is the caller that has given up, and not the peer that has failed.
bool IsCallersDoing(int error) {
  return error == -ECANCELED || error == -EINTR ||
         (error == -ETIMEDOUT && Parker::Current().CheckCancelled() != WaitStatus::kOk);
}

// To end a call that blocks in the kernel, a close shuts the socket down first. The peer could then
// see an orderly end before the reset, so with `is_in_use` this resets the connection at once.
void ResetOnClose(Fd fd, bool is_in_use) {
  Ending ending;
  Use use;
  const linger at_once = {.l_onoff = 1, .l_linger = 0};
  if (use.Enter(fd, ending, Use::Kind::kParks) != 0) return;
  Sys(SYS_setsockopt, fd.number, SOL_SOCKET, SO_LINGER, &at_once, sizeof at_once);
  const sockaddr nobody = {.sa_family = AF_UNSPEC};
  if (is_in_use && use.descriptor().is_tcp()) Sys(SYS_connect, fd.number, &nobody, sizeof nobody);
}

// A final error, as later calls get it. They must not take it for one that may pass.
int AsFinal(int error) {
  const bool may_pass = error == -ETIMEDOUT || error == -EINTR || error == -ECANCELED;
  return may_pass || LacksMemory(error) ? -ECONNABORTED : error;
}

// What one system call takes: the blocks, and then the texts less their first `skip` bytes.
class Gathered {
 public:
  Gathered(Block* blocks, Output::Texts texts, std::size_t skip) {
    for (; blocks != nullptr; blocks = blocks->next) Add(blocks->bytes());
    for (const std::string_view text : texts) {
      const std::size_t skipped = std::min(skip, text.size());
      skip -= skipped;
      Add(text.substr(skipped));
    }
  }

  std::span<const iovec> pieces() const { return {pieces_.data(), count_}; }
  bool is_all() const { return is_all_; }

 private:
  void Add(std::string_view text) {
    if (text.empty()) return;
    is_all_ = count_ < pieces_.size();
    if (is_all_) pieces_[count_++] = Piece(text.data(), text.size());
  }

  std::array<iovec, 8> pieces_;
  std::size_t count_ = 0;
  bool is_all_ = true;
};

// As Socket::Sendv.
ssize_t SendAll(Fd fd, const Gathered& step, int flags, Deadline deadline) {
  Call call(fd, kSend, deadline);
  call.TryFirst();
  return SendMessage(call, MessageOf(step.pieces()),
                     flags | MSG_NOSIGNAL | (step.is_all() ? 0 : MSG_MORE));
}

}  // namespace

Output::Output(Socket& socket, CoarseTimeout send_timeout)
    : socket_(socket), send_timeout_(send_timeout), process_(Outbox::process()) {}

void Output::ForgetSenders() { kernel_senders.store(0); }

// In a forked child, the bytes are the parent's to send, and nobody has the lock or the turn.
void Output::Lock() UK_NO_THREAD_SAFETY_ANALYSIS {
  if (process_ != Outbox::process()) [[unlikely]] {
    const int error = error_;
    new (this) Output(socket_, CoarseTimeout(send_timeout_));
    error_ = error;
  }
  lock_.lock();
}

// `append` adds the texts to the queue, or returns false if there is no memory.
template <typename Function>
[[gnu::always_inline]] inline int Output::Gather(Texts texts, std::size_t size, Function append) {
  Outbox* const outbox = Outbox::OfCaller();
  Parker& parker = Parker::Current();
  if (outbox == nullptr || parker.CheckCancelled() != WaitStatus::kOk) [[unlikely]] {
    return Send(texts);
  }
  Lock();
  const std::size_t held = held_.load(std::memory_order_relaxed) + size;
  if (error_ != 0 || held > kMaxHeld) [[unlikely]] {
    lock_.unlock();
    return Send(texts);
  }
  // The Outbox's lock would otherwise have to wait until the copy has reached the cache.
  const bool lists = size != 0 && turn_ == Turn::kFree && listed_in() == nullptr;
  const bool wakes = lists && outbox->Add(*this);
  const bool gathered = size == 0 || append();
  if (gathered) [[likely]] {
    held_.store(static_cast<std::uint32_t>(held), std::memory_order_relaxed);
  } else if (lists) {
    outbox->Remove(*this);
  }
  lock_.unlock();
  if (wakes) Outbox::WakeCourier();
  if (!gathered) return Send(texts);
  parker.SpendBudget();  // Only now, since the texts may be thread-local.
  return 0;
}

int Output::Write(Texts texts) {
  const std::size_t size = SizeOf(texts);
  if (size > kMaxCopied) return Send(texts);
  return Gather(texts, size, [&]() UK_REQUIRES(lock_) { return AppendCopy(texts, size); });
}

int Output::Lend(std::string_view text, std::shared_ptr<const void>& owner) {
  if (text.size() < kLeastLent) return Write({&text, 1});
  return Gather({&text, 1}, text.size(), [&]() UK_REQUIRES(lock_) {
    return (EndOf(queue_) = Block::Borrow(text, owner)) != nullptr;
  });
}

inline bool Output::AppendCopy(Texts texts, std::size_t size) {
  Block** last = &queue_;
  while (*last != nullptr && ((*last)->next != nullptr || (*last)->lent != nullptr))
    last = &(*last)->next;
  if (*last == nullptr || (*last)->room().size() < size) {
    const std::size_t kept = SizeOf(*last);
    Block* const larger = Block::Take(std::min(4 * kept + size, kMaxHeld));
    if (larger == nullptr) return false;
    if (kept != 0) larger->end = (*last)->bytes().copy(larger->data(), kept);
    Block::Give(std::exchange(*last, larger));
  }
  Block& block = **last;
  for (const std::string_view text : texts) {
    block.end += text.copy(block.data() + block.end, text.size());
  }
  return true;
}

void Output::TakeTurn(Turn turn) {
  if (Outbox* const outbox = listed_in()) outbox->Remove(*this);
  turn_ = turn;
  taken_ = std::exchange(queue_, nullptr);
}

int Output::AwaitTurn() {
  while (true) {
    Lock();
    if (error_ != 0 || turn_ == Turn::kFree) {
      const int error = AsFinal(error_);
      if (error == 0) TakeTurn(Turn::kLong);
      lock_.unlock();
      if (error != 0) Parker::Current().SpendBudget();  // It will take no step.
      return error;
    }
    const Wait wait{.what = "send", .fd = fd().number, .interruptible = turn_ == Turn::kLong};
    if (const int error = -ToErrno(waiters_.UnlockAndWait(lock_, wait)); error != 0) return error;
  }
}

int Output::Send(Texts texts, int flags) {
  const auto is_shared = [](std::string_view text) { return IsShared(text.data(), text.size()); };
  const std::size_t size = SizeOf(texts);
  if (std::ranges::any_of(texts, is_shared)) [[unlikely]] {
    int error = -ENOMEM;
    WithCopies([&](PrivateCopies& own) {
      std::vector<std::string_view> copies;
      for (const std::string_view text : texts) copies.push_back(own.ToSend(text));
      error = Send(copies, flags);
      return static_cast<ssize_t>(error == 0 ? size : size - std::min(size, unsent()));
    });
    return error;
  }
  if (const int error = AwaitTurn(); error != 0) {
    unsent_.store(size, std::memory_order_relaxed);
    return error;
  }
  std::uint64_t sent = 0;
  const int error = SendInTurn(texts, flags, sent);
  return EndOwnTurn(error, size, sent);
}

// Sends what the turn has taken, and then the texts, whose bytes it counts in `sent`.
int Output::SendInTurn(Texts texts, int flags, std::uint64_t& sent) {
  // A Write has accepted these, so a cancellation ends only a wait for room.
  while (taken_ != nullptr && Parker::Current().CheckCancelled() != WaitStatus::kOk) {
    const long result = SendFront();
    if (result <= 0) break;
    Drop(result);
  }
  for (Deadline give_up_at;;) {
    const Gathered step(taken_, texts, sent);
    if (step.pieces().empty()) return 0;
    if (give_up_at.is_never()) give_up_at = send_timeout_.FromNow();
    const ssize_t size = SendAll(fd(), step, flags, give_up_at);
    const int error = size < static_cast<ssize_t>(SizeOf(step.pieces())) ? -errno : 0;
    if (size > 0) {
      const std::size_t gathered = std::min<std::size_t>(size, SizeOf(taken_));
      if (gathered != 0) Drop(gathered);
      sent += size - gathered;
      give_up_at = Deadline::Never();
    }
    // The kernel's shortage may pass, and no writer could send these bytes again.
    if (LacksMemory(error) && !give_up_at.HasPassed()) {
      if (const int cut = -ToErrno(Sleep(kPauseForMemory)); cut != 0) return cut;
    } else if (error != 0 && (error != -ETIMEDOUT || size <= 0)) {
      return error;
    }
  }
}

int Output::SendFile(int fd, std::uint64_t offset, std::uint64_t size) {
  if (const int error = AwaitTurn(); error != 0) {
    unsent_.store(size, std::memory_order_relaxed);
    return error;
  }
  std::uint64_t sent = 0;
  int error = SendInTurn({}, size != 0 ? MSG_MORE : 0, sent);
  while (error == 0 && sent < size) {
    const ssize_t step = socket_.SendFile(fd, static_cast<off_t>(offset + sent), size - sent,
                                          send_timeout_.FromNow());
    sent += std::max<ssize_t>(step, 0);
    if (sent < size && (step <= 0 || errno != ETIMEDOUT)) error = errno == 0 ? kFileEnded : -errno;
  }
  return EndOwnTurn(error, size, sent);
}

// The first `size` bytes that the turn has taken are gone.
void Output::Drop(std::size_t size) {
  give_up_at_ = Deadline::Never();
  while (taken_ != nullptr && size >= taken_->size()) {
    size -= taken_->size();
    Block* const empty = std::exchange(taken_, taken_->next);
    empty->next = nullptr;
    Block::Give(empty);
  }
  if (size != 0) taken_->begin += size;
}

// For a writer whose own `size` bytes have met `error` after `sent`. Returns that error.
int Output::EndOwnTurn(int error, std::uint64_t size, std::uint64_t sent) {
  if (error != 0) unsent_.store(size - sent, std::memory_order_relaxed);
  const bool is_final = error < 0 && (sent != 0 || !IsCallersDoing(error));
  EndTurn(is_final ? error : 0, Outbox::Nearest());
  return error;
}

void Output::EndTurn(int error, Outbox& outbox) {
  Block* lost = nullptr;
  bool wakes = false;
  {
    WakeList woken;
    const LockGuard lock(lock_);
    EndOf(taken_) = queue_;
    queue_ = std::exchange(taken_, nullptr);
    if (error != 0) [[unlikely]] {
      if (error_ == 0) error_ = error;
      lost = std::exchange(queue_, nullptr);
      lost_bytes_ |= lost != nullptr;
    }
    held_.store(static_cast<std::uint32_t>(SizeOf(queue_)), std::memory_order_relaxed);
    turn_ = Turn::kFree;
    if (queue_ != nullptr) wakes = outbox.Add(*this);
    waiters_.ClaimAll(woken);
  }
  if (wakes) Outbox::WakeCourier();
  Block::Give(lost);
}

void Output::LetGo() {
  if (!holds()) return;
  Station* const station = Station::Here();
  if (station != nullptr && listed_in() == &station->outbox() &&
      station->Batches(/*own_outputs=*/1)) {
    return station->SendIfFull();
  }
  Lock();
  const bool sends = turn_ == Turn::kFree && queue_ != nullptr;
  if (sends) TakeTurn(Turn::kBrief);
  lock_.unlock();
  if (!sends) return;
  EndBriefTurn(SendFront(), Outbox::Nearest(), Leftover::kToSender);
}

long Output::SendFront() const {
  Ending ending;
  Use use;
  const Fd socket = fd();
  if (const int error = use.Enter(socket, ending, Use::Kind::kParks); error != 0) return error;
  NoteIo();
  return Sys(SYS_sendto, socket.number, front().data(), front().size(), MSG_DONTWAIT | MSG_NOSIGNAL,
             nullptr, 0);
}

void Output::EndBriefTurn(long result, Outbox& outbox, Leftover leftover) {
  while (taken_->next != nullptr && result == std::ssize(front())) [[unlikely]] {
      Drop(result);
      result = SendFront();
    }
  const bool is_full = result < 0 ? MustWait(result) : result < std::ssize(front());
  if (result < 0 && !is_full) return FailUnawaited(static_cast<int>(result));
  if (result > 0) Drop(result);
  if (is_full) [[unlikely]] {
    if (leftover == Leftover::kToSender && StartSender()) return;
    if (give_up_at_.HasPassed()) return FailUnawaited(-ETIMEDOUT);
    if (give_up_at_.is_never()) give_up_at_ = send_timeout_.FromNow();
  }
  EndTurn(0, outbox);
}

// The reader may be waiting for an answer to what was lost, so the shutdown wakes it.
void Output::FailUnawaited(int error) {
  {
    const LockGuard lock(lock_);
    error_ = error;
    failed_unawaited_ = true;
  }
  socket_.Shutdown(SHUT_RD);
  EndTurn(error, Outbox::Nearest());
}

int Output::ErrorForReader() {
  Lock();
  const int error = failed_unawaited_ ? AsFinal(error_) : 0;
  lock_.unlock();
  return error;
}

int Output::FinalError() {
  Lock();
  const int error = error_;
  lock_.unlock();
  return error;
}

// If this succeeds, the turn is the sender's.
bool Output::StartSender() {
  {
    WakeList woken;  // They may now have long to wait, and must be able to give up.
    const LockGuard lock(lock_);
    turn_ = Turn::kLong;
    waiters_.ClaimAll(woken);
  }
  const auto run = [this] { RunSender(); };
  if (kernel_senders.fetch_add(1) < kMaxKernelSenders || !OnCpuVp()) {
    try {
      std::thread(AsHelper([run] {
        run();
        kernel_senders.fetch_sub(1);
      })).detach();
      return true;
    } catch (const std::exception&) {
      // A user thread needs less.
    }
  }
  kernel_senders.fetch_sub(1);
  if (!OnCpuVp()) return false;
  const ThreadOptions options{.name = "sender",
                              .set = DefaultSetOfCaller(),
                              .cpu_vp = CurrentCpuVp(),
                              .counts_to_max_threads = false};
  try {
    return SpawnDetached(options, run).ok();
  } catch (const std::bad_alloc&) {
    return false;
  }
}

void Output::RunSender() {
  while (true) {
    std::uint64_t sent = 0;
    if (const int error = SendInTurn({}, 0, sent); error != 0) return FailUnawaited(error);
    const LockGuard lock(lock_);
    if (queue_ == nullptr || !waiters_.empty()) break;
    taken_ = std::exchange(queue_, nullptr);
    held_.store(static_cast<std::uint32_t>(SizeOf(taken_)), std::memory_order_relaxed);
  }
  EndTurn(0, Outbox::Nearest());
}

int Output::Close() {
  // A signal is no reason to lose bytes. It ends the next wait instead.
  int error = Send({});
  bool interrupted = false;
  for (; error == -EINTR && holds(); error = Send({})) interrupted = true;
  if (interrupted) Parker::Current().Interrupt();

  Lock();
  const bool loses = lost_bytes_ || (error != 0 && holds());
  const bool is_in_use = turn_ != Turn::kFree;
  lock_.unlock();
  if (loses) ResetOnClose(fd(), is_in_use);
  if (socket_.Close() != 0 && error == 0) error = -errno;

  // The close has ended any wait for the peer.
  for (lock_.lock(); turn_ != Turn::kFree; lock_.lock()) {
    waiters_.UnlockAndWait(lock_, {.what = "close", .interruptible = false});
  }
  TakeTurn(Turn::kBrief);
  lock_.unlock();
  EndTurn(-EBADF, Outbox::Nearest());
  return error;
}

}  // namespace uk::internal
