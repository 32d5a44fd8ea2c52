// The record of one user thread, which is also its parker.

#ifndef UK_SCHED_INTERNAL_THREAD_USER_THREAD_H_
#define UK_SCHED_INTERNAL_THREAD_USER_THREAD_H_

#include <algorithm>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <exception>
#include <string>
#include <string_view>

#include "uk/context/context.h"
#include "uk/sched/internal/base/timer_wheel.h"
#include "uk/sched/internal/thread/task.h"
#include "uk/sched/internal/thread/thread_view.h"
#include "uk/sched/thread_options.h"
#include "uk/stackpool/stack.h"
#include "uk/sync/internal/interface.h"

namespace uk::internal {

class CpuVp;
class LocalStorage;
class RestRecord;

// Ends the process over an exception that nobody will catch, saying that it was in `where` `name`.
[[noreturn]] void DieOfException(const std::exception_ptr& exception, const char* where,
                                 const char* name);

// Only a thread's own cpu_vp changes its `state` and links it into a ring, so neither needs an
// atomic. A waker on another kernel thread posts the thread to that cpu_vp's input queue, and the
// dispatcher delivers the wake-up, by which time the thread has finished switching away. Each wait
// has one Unpark, so one link is enough.
//
// A thread that rests, or that migrates and waits, *roams*: its waker puts it in a depot, from
// which another cpu_vp may run it at once. That must not happen before it is off its own. So the
// waker swaps kUnparked into `whereabouts`, the dispatcher changes kHome to kRoaming after the
// switch, and whichever comes second queues the thread.
//
// A thread changes cpu_vp in three ways, each of which hands over the whole record:
//  - before it starts, an idle cpu_vp takes it from a start queue;
//  - while it is ready in a depot, and `movable`, it is given away or rescued;
//  - if it migrates and a reactive vp served its wait, its waker picks the set's next cpu_vp.
class Thread final : public ThreadView {
 public:
  enum class State : std::uint8_t { kUnstarted, kReady, kParked, kGarbage, kResting };
  enum class Whereabouts : std::uint8_t { kHome, kRoaming, kUnparked };

  Thread() = default;  // A dispatcher.
  explicit Thread(std::uint64_t id) : ThreadView(id) {}

  // The function of every thread's context.
  static Context& Main(void* thread);

  void Unpark() override;
  const void* Home() const override;
  void GiveWay() override;
  void NoteFailedTry() override;
  const char* name() const override { return name_[0] != '\0' ? name_ : "unnamed"; }

  using Parker::claimed;

  const char* given_name() const { return name_; }
  void Rename(std::string_view name) {
    const std::size_t size = std::min(name.size(), kMaxThreadName);
    std::char_traits<char>::move(name_, name.data(), size);  // It may be part of the old name.
    name_[size] = '\0';
  }

  void DestroyTask() {
    if (static_cast<void*>(task) == task_buffer) {
      task->~Task();
    } else {
      delete task;
    }
  }

  // For the thread itself, with no wait armed.
  void SetRoams(bool value);

  void ArmTimerOn(TimerHost& keeper, Deadline deadline) {
    timer.deadline = deadline;
    timer.parker = this;
    keeper.Arm(timer);
  }

  // Ends the process, naming the thread and `exception`.
  [[noreturn]] void DieOfException() const {
    internal::DieOfException(exception, "thread", name());
  }

  // Its cpu_vp's alone.
  CpuVp* vp = nullptr;  // A waker may read it once its claim has succeeded.
  State state = State::kUnstarted;
  bool unparked_early = false;  // The wake-up came before the thread could park.
  bool has_local_timer = false;
  bool roams = false;              // In its present wait. A waker may read it, like `vp`.
  std::uint32_t pins = 0;          // While above zero it does not migrate.
  std::uint16_t kernel_locks = 0;  // pthread locks that it holds, where libc is interposed.
  bool arriving = false;           // It is on its way from another cpu_vp.
  bool movable = false;            // As of when it last left for a depot.
  bool redealt = false;            // Its waker picks its cpu_vp.
  std::uint8_t children_kept = 0;  // On its own cpu_vp, and not dealt.
  bool is_mover = false;           // It counts in SetState::movers.
  // These two are all that a yield touches, and share a cache line.
  Thread* next = nullptr;  // In the ring, a start queue, a depot or the garbage queue.
  Context context;
  const Wait* current_wait = nullptr;  // Meaningful while it is parked or rests.
  TimerHost* host = nullptr;           // The reactive vp that serves its next wait, if any.
  Timer timer;

  // Shared.
  Thread* next_input = nullptr;
  std::atomic<Whereabouts> whereabouts{Whereabouts::kHome};

  // Fixed before it enters a start queue.
  bool migrates = false;
  bool stealable = false;
  bool settled = false;     // Neither of those, so `vp` never changes.
  bool plain_waits = true;  // No roaming and no SPIN: an untimed wait is just a switch.
  bool own_float_control = false;
  bool counts_to_limit = false;
  bool observed = false;        // Its creator had a CreationObserver.
  bool runs = true;             // False if it is to end without calling its function.
  std::uint8_t generation = 0;  // One more than its creator's, up to a limit.
  CpuVpSet* set = nullptr;
  Stack stack;

  // Its own while it runs, then its joiner's.
  Task* task = nullptr;
  RestRecord* rest = nullptr;  // In `task`. Null unless its function returns a Turn.
  std::exception_ptr exception;
  LocalStorage* locals = nullptr;
  alignas(Task::kInlineAlignment) std::byte task_buffer[Task::kInlineSize];

  // Under its slot's lock.
  WaitQueue joiners;
  std::uint64_t signals = 0;

 private:
  void Block(const Wait& wait, Deadline deadline) override;
  void BlockWithExtras(const Wait& wait, Deadline deadline);
  void BlockAndRoam(TimerHost* reactive_vp, Deadline deadline);
  void UnparkRoaming();
  bool IsUnparkedAlready() const;
  void Spin(int tries, Deadline deadline);
  bool RunTask();

  char name_[kMaxThreadName + 1] = {};
};

// Keeps the calling thread on its cpu_vp. Null does nothing.
class Pin {
 public:
  explicit Pin(Thread* self) : self_(self) {
    if (self_ != nullptr) ++self_->pins;
  }
  Pin(const Pin&) = delete;
  Pin& operator=(const Pin&) = delete;
  ~Pin() {
    if (self_ != nullptr) --self_->pins;
  }

 private:
  Thread* const self_;
};

}  // namespace uk::internal

#endif  // UK_SCHED_INTERNAL_THREAD_USER_THREAD_H_
