// Resting threads. A thread's function may end a turn by asking to be called again. While the
// thread rests it has no stack.
//
//   uk::Spawn([ticks = 0]() mutable -> uk::Turn<int> {
//     if (++ticks == 10) return ticks;                // The result, for Join.
//     return uk::RestUntil(absl::Milliseconds(100));  // Call me again.
//   });
//
// A function rests if it returns a Turn. Spawn, SpawnDetached, ThreadGroup::Spawn and Run all take
// one. It may take a WaitStatus, which says how the rest before this turn ended, and is kOk for the
// first turn. Within a turn it may block like any other thread. uk/syscalls/rest.h has rests that
// end when a descriptor is ready.
//
// From turn to turn the thread keeps what its function captured, and its identity, name, join
// handle, ThreadLocal values, group and cancellation. Whatever ends a wait ends a rest: Cancel with
// kCancelled, Signal with kInterrupted, and a group's deadline with kTimedOut. Once
// CheckCancelled() is not kOk, every further rest ends at once, so the thread should end.
//
// Unless it was created with `cpu_vp`, a thread may take its next turn on another cpu_vp of its
// set. So it must not keep a pthread lock, or a pointer to a `thread_local`, across a rest.

#ifndef UK_SCHED_REST_H_
#define UK_SCHED_REST_H_

#include <concepts>
#include <cstdint>
#include <optional>
#include <type_traits>
#include <utility>

#include "uk/sched/version.h"
#include "uk/sync/deadline.h"
#include "uk/sync/wait_status.h"

namespace uk {
namespace internal {

class RestWatch;
struct TurnAccess;

struct RestRequest {
  Deadline deadline;
  // The descriptor, if there is one. The layer that knows descriptors fills these in.
  RestWatch* (*make_watch)(void* storage, const RestRequest& request) = nullptr;
  int fd = -1;
  std::uint32_t epoch = 0;
  bool writes = false;
  void* reader = nullptr;
};

struct Done {};

}  // namespace internal

// When to call a function again. It does nothing until the function returns it.
class [[nodiscard]] Rest {
 public:
  explicit Rest(const internal::RestRequest& request) : request_(request) {}

 private:
  friend struct internal::TurnAccess;

  internal::RestRequest request_;
};

// Ends with kOk once `deadline` has passed, as Sleep does. Deadline::Past() only lets others run.
inline Rest RestUntil(Deadline deadline) { return Rest({.deadline = deadline}); }

// Ends a thread whose function returns Turn<>.
inline constexpr internal::Done kDone;

// What a function that rests returns: a Rest, or else the thread's result.
template <typename Result = void>
class [[nodiscard]] Turn {
  using Stored = std::conditional_t<std::is_void_v<Result>, internal::Done, Result>;

 public:
  Turn(Rest rest) : rest_(rest) {}  // NOLINT(google-explicit-constructor)

  template <std::convertible_to<Stored> Value = Stored>
  requires(!std::same_as<std::remove_cvref_t<Value>, Rest> &&
           !std::same_as<std::remove_cvref_t<Value>, Turn>)
      Turn(Value&& result)  // NOLINT(google-explicit-constructor,*-forwarding-reference-overload)
      : result_(std::in_place, std::forward<Value>(result)) {}

 private:
  friend struct internal::TurnAccess;

  Rest rest_{{}};
  std::optional<Stored> result_;
};

struct internal::TurnAccess {
  // Null if the turn was the last.
  template <typename Result>
  static const Rest* RestOf(const Turn<Result>& turn) {
    return turn.result_.has_value() ? nullptr : &turn.rest_;
  }

  template <typename Result>
  static Result TakeResult(Turn<Result>& turn) {
    if constexpr (!std::is_void_v<Result>) return *std::move(turn.result_);
  }

  static const RestRequest& RequestOf(const Rest& rest) { return rest.request_; }
};

}  // namespace uk

#endif  // UK_SCHED_REST_H_
