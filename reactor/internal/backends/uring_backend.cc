// The io_uring back end. Requests wait in the submission queue until the next round, so one system
// call submits them all and collects what has completed.
//
// The kernel dismantles a ring only some time after its process has ended, and until then each
// request keeps its file open. An epoll set keeps none. So the polls that avoid the ring wait in
// one, and the ring polls that.

#include <liburing.h>
#include <sys/resource.h>

#include <algorithm>
#include <cerrno>
#include <cstring>
#include <string>
#include <utility>

#include "uk/arch/cpu.h"
#include "uk/arch/internal/interface.h"
#include "uk/reactor/internal/backends/backend.h"
#include "uk/reactor/internal/backends/batching.h"
#include "uk/reactor/internal/backends/epoll_backend.h"
#include "uk/reactor/internal/backends/kernel_io.h"
#include "uk/reactor/internal/backends/prefetch.h"
#include "uk/reactor/internal/backends/runtime_fd.h"

namespace uk::internal {
namespace {

// The `user_data` of entries that are no IoRequest.
constexpr std::uint64_t kCancellation = 0, kWakeUp = 1, kEpollEvents = 2;

// The kernel keeps completions that do not fit, but slowly.
constexpr unsigned kCompletionsPerEntry = 8;
constexpr unsigned kMaxCompletions = 65536;
constexpr unsigned kCompletionsPerCall = 20;

constexpr int kSetUpTries = 1000;
constexpr timespec kSetUpPause{.tv_nsec = 2'000'000};

// By IoRequest::Op.
constexpr int kOpcodes[] = {IORING_OP_POLL_ADD, IORING_OP_RECV,   IORING_OP_SEND,
                            IORING_OP_SENDMSG,  IORING_OP_ACCEPT, IORING_OP_READV,
                            IORING_OP_WRITEV,   IORING_OP_FSYNC};

constexpr timespec kNoWait{};
constexpr timespec kMaxLinger{.tv_nsec = std::chrono::nanoseconds(Batching::kMaxLinger).count()};

class UringBackend final : public Backend {
 public:
  explicit UringBackend(bool batches) : batches_(batches) {}
  ~UringBackend() override {
    fd_.CloseWith([this] {
      ring_.ring_fd = fd_.get();
      io_uring_queue_exit(&ring_);
    });
  }

  absl::Status Open(unsigned entries, int rings);

  void Start(IoRequest& request) override;
  void Cancel(IoRequest& request) override;
  void Prepare() override;
  void Wait(const timespec* timeout) override;
  void Collect() override;
  void Linger(const timespec* timeout) override;
  void RunAtOnce(std::span<IoRequest> requests) override;
  void Interrupt() override { wake_.Signal(); }
  int wake_fd() const override { return wake_.get(); }

 private:
  absl::Status SetUp(unsigned entries, int rings);
  io_uring_sqe& NextEntry();
  void StartInEpoll(IoRequest& request);
  void TakeFromEpoll();
  void WatchOwn(int fd, std::uint64_t user_data);
  void CollectRing();
  bool has_news() const { return has_finished() || epoll_has_events_ || interrupted_; }
  long Enter(unsigned completions, const timespec* timeout);
  long Sleep(const timespec* timeout);
  long Poll();
  static void CheckEnter(long result);

  const bool batches_;
  Batching batching_;
  unsigned queued_sends_ = 0;
  std::size_t unfinished_at_once_ = 0;
  bool queued_ready_ = false;  // A request that `expects_ready`.
  io_uring ring_{};
  unsigned enter_flags_ = IORING_ENTER_GETEVENTS | IORING_ENTER_EXT_ARG;
  bool watches_wake_ = false;
  bool interrupted_ = false;  // Since the last Collect. Making room may take that from the ring.
  RuntimeFd fd_;
  EventFd wake_;
  EpollBackend epoll_{/*shared=*/false};
  bool uses_epoll_ = false;
  bool watches_epoll_ = false;
  bool epoll_has_events_ = false;
};

// Some kernels count the rings of all a user's processes against RLIMIT_MEMLOCK, and take a closed
// one off that count only after a while. So ENOMEM may pass.
absl::Status UringBackend::SetUp(unsigned entries, int rings) {
  const unsigned completions = std::min(entries * kCompletionsPerEntry, kMaxCompletions);
  const std::size_t size =
      entries * sizeof(io_uring_sqe) + completions * sizeof(io_uring_cqe) + 2 * arch::kPageSize;
  rlimit limit{};
  getrlimit(RLIMIT_MEMLOCK, &limit);
  for (int tries = rings > 0 && rings * size <= limit.rlim_cur ? kSetUpTries : 1;;) {
    int result = 0;
    absl::Status status = fd_.Open("io_uring_setup", [&] {
      // Deferred task work needs Linux 6.1. With it the kernel completes requests only inside
      // Enter, and so never interrupts a running thread.
      io_uring_params params{.cq_entries = completions,
                             .flags = IORING_SETUP_SINGLE_ISSUER | IORING_SETUP_DEFER_TASKRUN |
                                      IORING_SETUP_SUBMIT_ALL | IORING_SETUP_CQSIZE};
      result = io_uring_queue_init_params(entries, &ring_, &params);
      if (result < 0) return result;
      io_uring_ring_dontfork(&ring_);
      return ring_.ring_fd;
    });
    if (result != -ENOMEM && result != -EINVAL) return status;
    if (result == -EINVAL || --tries == 0) {
      const char* const hint =
          result == -EINVAL ? " (it needs Linux 6.1)" : " (raise ulimit -l, or lower ring_entries)";
      return {status.code(), std::string(status.message()) + hint};
    }
    Sys(SYS_nanosleep, &kSetUpPause, nullptr);
  }
}

absl::Status UringBackend::Open(unsigned entries, int rings) {
  if (absl::Status status = wake_.Open(); !status.ok()) return status;
  if (absl::Status status = SetUp(entries, rings); !status.ok()) return status;
  if (io_uring_register_ring_fd(&ring_) == 1) enter_flags_ |= IORING_ENTER_REGISTERED_RING;
  epoll_.OpenNested().IgnoreError();  // Without it, every poll waits in the ring.
  // A sandbox may allow the set-up and refuse the rest.
  const long result = Enter(0, nullptr);
  if (result >= 0 || result == -EINTR) return absl::OkStatus();
  return absl::ErrnoToStatus(static_cast<int>(-result), "io_uring_enter");
}

// Not liburing's: after it has submitted something, version 2.3 waits out the timeout twice.
long UringBackend::Enter(unsigned completions, const timespec* timeout) {
  static_assert(sizeof(timespec) == sizeof(__kernel_timespec));
  ring_.sq.sqe_head = ring_.sq.sqe_tail;
  io_uring_smp_store_release(ring_.sq.ktail, ring_.sq.sqe_tail);
  const unsigned queued = ring_.sq.sqe_tail - io_uring_smp_load_acquire(ring_.sq.khead);
  queued_sends_ = 0;
  queued_ready_ = false;
  if ((enter_flags_ & IORING_ENTER_REGISTERED_RING) == 0) fd_.CheckNowAndThen();
  io_uring_getevents_arg argument{};
  argument.ts = reinterpret_cast<std::uintptr_t>(timeout);
  return Sys(SYS_io_uring_enter, ring_.enter_ring_fd, queued, completions, enter_flags_, &argument,
             sizeof argument);
}

io_uring_sqe& UringBackend::NextEntry() {
  while (true) {
    if (io_uring_sqe* entry = io_uring_get_sqe(&ring_)) [[likely]] {
      return *entry;
    }
    Wait(&kNoWait);
    CollectRing();  // epoll would drop an edge that a poll which is yet to start relies on.
  }
}

void UringBackend::Start(IoRequest& request) {
  if (request.avoid == IoRequest::Avoid::kRing) [[unlikely]] {
    return StartInEpoll(request);
  }
  io_uring_sqe& entry = NextEntry();
  io_uring_prep_rw(kOpcodes[static_cast<int>(request.op)], &entry, request.fd, request.address,
                   request.length, request.offset);
  entry.msg_flags = request.flags;  // Every operation's flags share this field.
  // A ring takes no wake-up for POLLPRI alone. A socket's has POLLRDBAND too.
  if (request.op == IoRequest::Op::kPoll && (request.flags & POLLPRI) != 0) {
    entry.msg_flags |= POLLRDBAND;
  }
  entry.user_data = reinterpret_cast<std::uintptr_t>(&request);
  const bool sends = request.op == IoRequest::Op::kSend || request.op == IoRequest::Op::kSendMsg;
  if (sends) ++queued_sends_;
  queued_ready_ |= request.expects_ready;
  request.result = static_cast<int>(batching_.mark());  // It has no other use until the end.
  // While batches form, the data has often come by the time that the request is submitted.
  if (request.attempted && (sends || request.op == IoRequest::Op::kRecv) && !batching_.lingers()) {
    entry.ioprio = IORING_RECVSEND_POLL_FIRST;
  }
}

void UringBackend::StartInEpoll(IoRequest& request) {
  if (epoll_.set().get() < 0) {
    request.avoid = IoRequest::Avoid::kNothing;
    return Start(request);
  }
  uses_epoll_ = true;
  epoll_.Start(request);
  TakeFromEpoll();
}

// What epoll cannot watch goes to the ring after all.
void UringBackend::TakeFromEpoll() {
  while (IoRequest* request = epoll_.PopFinished()) {
    if (request->result != -ENOMEM) {
      Finish(*request, request->result);
      continue;
    }
    request->avoid = IoRequest::Avoid::kNothing;
    request->pending = true;
    Start(*request);
  }
}

// If the request finishes first, its address may soon be that of another. The kernel takes entries
// in order and cancels at once, so this one cannot reach the later request.
void UringBackend::Cancel(IoRequest& request) {
  if (request.avoid == IoRequest::Avoid::kRing) {
    epoll_.Cancel(request);
    return TakeFromEpoll();
  }
  io_uring_sqe& entry = NextEntry();
  io_uring_prep_cancel64(&entry, reinterpret_cast<std::uintptr_t>(&request), 0);
  entry.user_data = kCancellation;
}

void UringBackend::Prepare() {
  if (!watches_wake_) {
    WatchOwn(wake_.get(), kWakeUp);
    watches_wake_ = true;
  }
  if (uses_epoll_ && !watches_epoll_) {
    epoll_.set().Check();
    WatchOwn(epoll_.set().get(), kEpollEvents);
    watches_epoll_ = true;
  }
}

void UringBackend::WatchOwn(int fd, std::uint64_t user_data) {
  io_uring_sqe& entry = NextEntry();
  io_uring_prep_poll_multishot(&entry, fd, POLLIN);
  entry.user_data = user_data;
}

long UringBackend::Sleep(const timespec* timeout) {
  if (!batching_.lingers() || queued_ready_) return Enter(1, timeout);
  const unsigned sends = queued_sends_;  // They complete at once, and are no arrivals.
  const bool sooner =
      timeout != nullptr && timeout->tv_sec == 0 && timeout->tv_nsec < kMaxLinger.tv_nsec;
  const long result = Enter(sends + Batching::kBatch, sooner ? timeout : &kMaxLinger);
  if (!sooner && io_uring_cq_ready(&ring_) == 0) batching_.NoteLull();
  return result;
}

// Since Linux 6.13 one call completes only a few requests. A busy dispatcher may not be back for a
// long time, so it goes on until it has them all, or as many as the queue surely holds.
long UringBackend::Poll() {
  for (unsigned before = io_uring_cq_ready(&ring_);;) {
    const long result = Enter(0, nullptr);
    const unsigned ready = io_uring_cq_ready(&ring_);
    if (result < 0 || ready - before < kCompletionsPerCall || ready > ring_.cq.ring_mask / 2) {
      return result;
    }
    before = ready;
  }
}

void UringBackend::Wait(const timespec* timeout) {
  const bool blocks = timeout == nullptr || timeout->tv_sec != 0 || timeout->tv_nsec != 0;
  // Prepare may have had to make room, and collected some.
  CheckEnter(blocks && !has_news() ? Sleep(timeout) : Poll());
}

void UringBackend::Linger(const timespec* timeout) {
  CheckEnter(has_news() ? Poll() : Enter(queued_sends_ + 1, timeout));
}

// The kernel runs them as it reads them, so one call is enough as a rule.
void UringBackend::RunAtOnce(std::span<IoRequest> requests) {
  unfinished_at_once_ = requests.size();
  for (IoRequest& request : requests) {
    request.at_once = true;
    Start(request);
  }
  while (unfinished_at_once_ != 0) {
    CheckEnter(Enter(0, nullptr));
    CollectRing();
  }
}

void UringBackend::CheckEnter(long result) {
  // After these, entries that were not taken stay queued for the next round.
  if (result >= 0 || result == -ETIME || result == -EINTR || result == -EAGAIN ||
      result == -EBUSY || result == -ENOMEM) {
    return;
  }
  Fatal("io_uring_enter: %s", std::strerror(static_cast<int>(-result)));
}

void UringBackend::Collect() {
  CollectRing();
  interrupted_ = false;
  if (!std::exchange(epoll_has_events_, false)) return;
  epoll_.CollectAll();
  TakeFromEpoll();
}

void UringBackend::CollectRing() {
  unsigned head = 0;
  unsigned count = 0;
  io_uring_cqe* completion = nullptr;
  io_uring_for_each_cqe(&ring_, head, completion) {
    Prefetch(io_uring_cqe_get_data(completion), 2 * arch::kCacheLineSize);
  }
  io_uring_for_each_cqe(&ring_, head, completion) {
    ++count;
    if (completion->user_data > kEpollEvents) [[likely]] {
      IoRequest& request = *static_cast<IoRequest*>(io_uring_cqe_get_data(completion));
      if (request.at_once) {
        request.result = completion->res;
        --unfinished_at_once_;
        continue;
      }
      if (batches_ && request.op == IoRequest::Op::kRecv && !request.expects_ready &&
          batching_.NoteArrival(request.result)) {
        batching_.Review(Batching::Clock::now());
      }
      Prefetch(request.waiter, 2 * arch::kCacheLineSize);
      Finish(request, completion->res);
    } else if (completion->user_data == kWakeUp) {
      interrupted_ = true;
      watches_wake_ = (completion->flags & IORING_CQE_F_MORE) != 0;
      if (!watches_wake_) wake_.Check();
    } else if (completion->user_data == kEpollEvents) {
      watches_epoll_ = (completion->flags & IORING_CQE_F_MORE) != 0;
      epoll_has_events_ = true;
    }
  }
  io_uring_cq_advance(&ring_, count);
}

}  // namespace

absl::StatusOr<std::unique_ptr<Backend>> MakeUringBackend(unsigned entries, bool batches,
                                                          int rings) {
  auto backend = std::make_unique<UringBackend>(batches);
  if (absl::Status status = backend->Open(entries, rings); !status.ok()) return status;
  return backend;
}

}  // namespace uk::internal
