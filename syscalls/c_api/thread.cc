// The C API: threads, their local storage, and cancelling and signalling them.

#include "syscalls/c_api/common.h"
#include "uk/sched/internal/interface.h"
#include "uk/sched/offload.h"
#include "uk/sched/thread_local.h"
#include "uk/sync/cancel_scope.h"
#include "uk/syscalls/rest.h"

namespace uk::internal {
namespace {

struct Body {
  void* operator()() const { return function(arg); }

  void* (*function)(void*);
  void* arg;
};

enum TurnKind { kLastTurn, kRestFor, kRestUntilReadable, kRestUntilWritable };

struct RestingBody {
  Turn<void*> operator()(WaitStatus woken) const {
    const uk_turn turn = function(arg, ToErrno(woken));
    if (turn.kind_ == kLastTurn) return turn.result_;
    const Deadline deadline = DeadlineAfter(turn.microseconds_);
    if (turn.kind_ == kRestFor) return RestUntil(deadline);
    return turn.kind_ == kRestUntilReadable ? RestUntilReadable(turn.fd_, deadline)
                                            : RestUntilWritable(turn.fd_, deadline);
  }

  uk_turn (*function)(void*, int);
  void* arg;
};

// A handle packs three things, from the top: the low 22 bits of the thread's id, its slot's
// address, and whether something other than this API made the thread and so owns it. Slots stay
// mapped for good, so a stale handle can always be checked against the id that its slot holds now.
class Handle {
 public:
  explicit Handle(uk_thread* handle) : bits_(reinterpret_cast<std::uintptr_t>(handle)) {}

  static uk_thread* Of(ThreadRef thread, bool foreign) {
    const std::uintptr_t address = SlotOf(thread);
    return reinterpret_cast<uk_thread*>(thread.id() << kIdShift | address >> kAddressShift |
                                        (foreign ? kForeign : 0));
  }

  // Names no thread if the handle is null or its slot has a new one.
  ThreadRef thread() const {
    const std::uintptr_t address = (bits_ & ~kIdMask & ~kForeign) << kAddressShift;
    if (address == 0) return {};
    const ThreadRef current = ThreadInSlot(address);
    return current && current.id() << kIdShift == (bits_ & kIdMask) ? current : ThreadRef();
  }

  bool foreign() const { return (bits_ & kForeign) != 0; }

 private:
  // mmap gives addresses of 47 bits unless it is asked for more.
  static constexpr int kAddressShift = 5, kIdShift = 47 - kAddressShift;
  static constexpr std::uintptr_t kForeign = 1, kIdMask = ~std::uintptr_t{0} << kIdShift;
  static_assert(kSlotAlignment >> kAddressShift > kForeign);

  std::uintptr_t bits_;
};

constexpr int kEveryFlag = UK_SUSPENDED | UK_DETACH | UK_MIGRATE | UK_NO_WAIT | UK_LOCAL |
                           UK_ON_CPU_VP | UK_OWN_FLOAT_CONTROL;

class Creation final : public CreationObserver {
 public:
  explicit Creation(uk_thread** handle) : handle_(handle) {}

  void Created(ThreadRef thread) override {
    if (handle_ != nullptr) *handle_ = Handle::Of(thread, /*foreign=*/false);
  }
  void NotAdmitted(WaitStatus why) override { admission_ = why; }

  // The status alone does not tell a timeout from a lack of stacks, or a signal from cancellation.
  [[gnu::cold]] int ErrorOf(const absl::Status& status, int flags) const {
    const int error = Fail(status);
    if (admission_ == WaitStatus::kInterrupted) return EINTR;
    return admission_ == WaitStatus::kTimedOut && (flags & UK_NO_WAIT) == 0 ? ETIMEDOUT : error;
  }

 private:
  uk_thread** const handle_;
  WaitStatus admission_ = WaitStatus::kOk;
};

template <typename AnyBody>
[[gnu::always_inline]] inline int Create(uk_thread** thread, int flags, ThreadOptions& options,
                                         AnyBody body) {
  if (body.function == nullptr) return Fail(EINVAL, "the thread's function is null");
  if ((flags & ~kEveryFlag) != 0) return Fail(EINVAL, "the thread's flags have an unknown bit");
  if (thread == nullptr && (flags & (UK_DETACH | UK_SUSPENDED)) != UK_DETACH) {
    return Fail(EINVAL, "a thread that is to be joined or resumed needs a handle");
  }
  options.suspended = (flags & UK_SUSPENDED) != 0;
  options.migrate = (flags & UK_MIGRATE) != 0;
  options.own_float_control = (flags & UK_OWN_FLOAT_CONTROL) != 0;
  if ((flags & UK_NO_WAIT) != 0) options.admission = Deadline::Past();
  if ((flags & UK_LOCAL) != 0) options.placement = Placement::kLocal;

  std::shared_ptr<Scheduler> visited;
  if (options.set == nullptr) options.set = DefaultSetOfCaller();
  if (options.set == nullptr) [[unlikely]] {
    visited = DefaultScheduler();
    if (visited == nullptr) return FailWithoutRuntime();
    options.set = visited->default_set();
  }
  const ThreadKind kind = (flags & UK_DETACH) != 0 ? ThreadKind::kDetach : ThreadKind::kJoin;
  Creation creation(thread);
  const absl::StatusOr<ThreadRef> created =
      CreateObservedThread(options, kind, TaskMaker::For(body), creation);
  return created.ok() ? 0 : creation.ErrorOf(created.status(), flags);
}

template <typename AnyBody>
int CreateWith(uk_thread** thread, const uk_thread_options* given, AnyBody body) {
  const uk_thread_options options = given != nullptr ? *given : uk_thread_options{};
  if (!AllZero(options.reserved)) return Fail(EINVAL, "uk_thread_options.reserved is not zero");
  ThreadOptions translated{.set = Unwrap(options.set), .stack_size = options.stack_size};
  if (options.name != nullptr) translated.name = options.name;
  if ((options.flags & UK_ON_CPU_VP) != 0) {
    translated.cpu_vp = options.cpu_vp;
  } else if (options.cpu_vp != 0) {
    return Fail(EINVAL, "uk_thread_options.cpu_vp needs the flag UK_ON_CPU_VP");
  }
  return Create(thread, options.flags, translated, body);
}

[[gnu::always_inline]] inline int Join(Handle handle, void** result, Deadline deadline) {
  if (handle.foreign()) {
    const ThreadRef thread = handle.thread();
    return thread && thread == CurrentThread() ? EDEADLK : EINVAL;
  }
  Joined joined(handle.thread(), deadline);
  if (joined.error() != 0) return joined.error();
  void* const value = joined.TakeResult<void*>();
  if (result != nullptr) *result = value;
  return 0;
}

struct LocalValue {
  void* value;
  void (*destructor)(void*);
};

void DestroyLocalValue(void* erased) {
  const LocalValue local = *static_cast<LocalValue*>(erased);
  delete static_cast<LocalValue*>(erased);
  if (local.value != nullptr && local.destructor != nullptr) local.destructor(local.value);
}

}  // namespace

extern "C" {

int uk_createThread(uk_thread** thread, uk_cpu_vp_set* set, int flags, void* (*fn)(void*),
                    void* arg) {
  if ((flags & UK_ON_CPU_VP) != 0) return Fail(EINVAL, "UK_ON_CPU_VP needs uk_createThreadWith");
  ThreadOptions options{.set = Unwrap(set)};
  return Create(thread, flags, options, Body{fn, arg});
}

int uk_createThreadWith(uk_thread** thread, const uk_thread_options* options, void* (*fn)(void*),
                        void* arg) {
  return CreateWith(thread, options, Body{fn, arg});
}

int uk_createRestingThread(uk_thread** thread, const uk_thread_options* options,
                           uk_turn (*fn)(void*, int), void* arg) {
  return CreateWith(thread, options, RestingBody{fn, arg});
}

uk_turn uk_done(void* result) { return {kLastTurn, -1, 0, result}; }

uk_turn uk_restFor(int64_t microseconds) { return {kRestFor, -1, microseconds, nullptr}; }

uk_turn uk_restUntilReadable(int fd, int64_t timeout_microseconds) {
  return {kRestUntilReadable, fd, timeout_microseconds, nullptr};
}

uk_turn uk_restUntilWritable(int fd, int64_t timeout_microseconds) {
  return {kRestUntilWritable, fd, timeout_microseconds, nullptr};
}

int uk_resume(uk_thread* thread) { return Handle(thread).thread().Resume().ok() ? 0 : EINVAL; }

int uk_join(uk_thread* thread, void** result) {
  return Join(Handle(thread), result, Deadline::Never());
}

int uk_tryJoin(uk_thread* thread, void** result) {
  const int error = Join(Handle(thread), result, Deadline::Past());
  return error == ETIMEDOUT ? EBUSY : error;
}

int uk_timedJoin(uk_thread* thread, void** result, int64_t timeout_microseconds) {
  return Join(Handle(thread), result, DeadlineAfter(timeout_microseconds));
}

int uk_detach(uk_thread* thread) {
  const Handle handle(thread);
  return handle.foreign() ? EINVAL : DetachThread(handle.thread());
}

uk_thread* uk_currentThread() {
  const ThreadView* self = ThreadView::Current();
  if (self == nullptr) return nullptr;
  return Handle::Of(CurrentThread(), /*foreign=*/!self->WasObserved());
}

const char* uk_threadName() {
  const ThreadView* self = ThreadView::Current();
  return self != nullptr ? self->GivenName() : "";
}

int uk_setThreadName(const char* name) {
  if (name == nullptr) return EINVAL;
  if (ThreadView::Current() == nullptr) return EPERM;
  SetThreadName(name);
  return 0;
}

int uk_currentStack(void** lowest, size_t* size) {
  if (lowest == nullptr || size == nullptr) return EINVAL;
  const std::span<std::byte> stack = CurrentStack();
  if (stack.empty()) return ENOTSUP;
  *lowest = stack.data();
  *size = stack.size();
  return 0;
}

void(uk_yield)() { Yield(); }

void(uk_maybeYield)() { MaybeYield(); }

int uk_sleep(int64_t microseconds) {
  return microseconds < 0 ? EINVAL : ToErrno(Sleep(DeadlineAfter(microseconds)));
}

int uk_offload(void* (*fn)(void*), void* arg, void** result) {
  if (fn == nullptr) return EINVAL;
  void* const value = Offload(Body{fn, arg});
  if (result != nullptr) *result = value;
  return 0;
}

int uk_createKey(uk_key* key, void (*destructor)(void*)) {
  if (key == nullptr) return Fail(EINVAL, "there is nowhere to store the key");
  *key = {NewLocalKey(), destructor};
  return 0;
}

int uk_setLocal(uk_key key, void* value) {
  if (key.id == 0) return EINVAL;
  if (void* found = FindLocal(key.id)) {
    static_cast<LocalValue*>(found)->value = value;
  } else if (value != nullptr) {
    AddLocal(key.id, new LocalValue{value, key.destructor}, DestroyLocalValue);
  }
  return 0;
}

void* uk_getLocal(uk_key key) {
  const void* found = FindLocal(key.id);
  return found != nullptr ? static_cast<const LocalValue*>(found)->value : nullptr;
}

int uk_cancel(uk_thread* thread) {
  if (thread == nullptr) return EINVAL;
  const ThreadRef target = Handle(thread).thread();
  if (target.HasEnded()) return ESRCH;
  target.Cancel();
  return 0;
}

int uk_checkCancelled() { return ToErrno(CheckCancelled()); }

int uk_withTimeout(int64_t timeout_microseconds, int flags, void (*fn)(void*), void* arg) {
  if (fn == nullptr || (flags & ~UK_SHIELDED) != 0) return EINVAL;
  const Deadline deadline = DeadlineAfter(timeout_microseconds);
  const CancelScope scope =
      flags == UK_SHIELDED ? CancelScope(CancelScope::Shielded{}, deadline) : CancelScope(deadline);
  fn(arg);
  return 0;
}

int uk_signal(uk_thread* thread, int signal) {
  if (thread == nullptr) return EINVAL;
  const absl::Status status = Handle(thread).thread().Signal(signal);
  if (status.ok()) return 0;
  return absl::IsNotFound(status) ? ESRCH : EINVAL;
}

int uk_takeSignal() { return TakeSignal(); }

}  // extern "C"
}  // namespace uk::internal
