// A thread's function and, later, its result, with their types erased.

#ifndef UK_SCHED_INTERNAL_THREAD_TASK_H_
#define UK_SCHED_INTERNAL_THREAD_TASK_H_

#include <cstddef>
#include <functional>
#include <memory>
#include <new>
#include <optional>
#include <type_traits>
#include <utility>

#include "uk/arch/platform.h"
#include "uk/sched/internal/thread/rest_record.h"
#include "uk/sched/rest.h"
#include "uk/sched/version.h"

namespace uk::internal {

class Task {
 public:
  // Tasks up to this size live in the thread's own record, and cost no allocation.
  static constexpr std::size_t kInlineSize = 80;
  static constexpr std::size_t kInlineAlignment = 16;

  virtual ~Task() = default;
  // Calls the function once. True if that has returned a Rest, and otherwise the function is
  // dropped.
  virtual bool Run() = 0;
  // Destroys the function, and so what it captured, but not the result.
  virtual void DropFunction() = 0;
};

// What a thread's function returns. A WaitStatus is tried only if it cannot do without one, since
// trying could break a generic lambda.
template <typename Function>
struct Returned : std::invoke_result<Function&, WaitStatus> {};
template <typename Function>
requires std::is_invocable_v<Function>
struct Returned<Function> : std::invoke_result<Function> {
};

template <typename Value>
struct TurnTraits {
  static constexpr bool kRests = false;
  using Result = Value;
};
template <typename Value>
struct TurnTraits<Turn<Value>> {
  static constexpr bool kRests = true;
  using Result = Value;
};

template <typename Function>
using TraitsOf = TurnTraits<std::remove_cvref_t<typename Returned<std::decay_t<Function>>::type>>;

template <typename Function>
using ResultOf = typename TraitsOf<Function>::Result;

template <typename Function>
inline constexpr bool kRests = TraitsOf<Function>::kRests;

template <typename Function>
Turn<ResultOf<Function>> TakeTurn(Function& function, [[maybe_unused]] WaitStatus woken) {
  if constexpr (std::is_invocable_v<Function&, WaitStatus>) {
    return std::invoke(function, woken);
  } else {
    return std::invoke(function);
  }
}

template <typename Result>
class TaskWithResult : public Task {
 public:
  Result TakeResult() { return std::move(*result_); }

 protected:
  template <typename Function>
  void Call(Function& function) {
    result_.emplace(std::invoke(std::move(function)));
  }

 private:
  std::optional<Result> result_;
};

template <>
class TaskWithResult<void> : public Task {
 public:
  void TakeResult() {}

 protected:
  template <typename Function>
  void Call(Function& function) {
    std::invoke(std::move(function));
  }
};

template <typename Function, bool = kRests<Function>>
class TaskFor final : public TaskWithResult<ResultOf<Function>> {
  static_assert(std::is_invocable_v<Function>,
                "a function that takes a WaitStatus must be declared to return a uk::Turn");
  static_assert(!std::is_same_v<ResultOf<Function>, Rest>,
                "a function that rests must be declared to return a uk::Turn");

 public:
  template <typename Source>
  TaskFor(std::in_place_t tag, Source&& function)
      : function_(tag, std::forward<Source>(function)) {}

  bool Run() override {
    this->Call(*function_);
    function_.reset();
    return false;
  }
  void DropFunction() override { function_.reset(); }

 private:
  std::optional<Function> function_;
};

template <typename Function>
class TaskFor<Function, true> final : public TaskWithResult<ResultOf<Function>> {
 public:
  template <typename Source>
  TaskFor(std::in_place_t tag, Source&& function)
      : function_(tag, std::forward<Source>(function)) {}

  bool Run() override {
    {
      auto turn = TakeTurn(*function_, record_.BeginTurn());
      if (const Rest* rest = TurnAccess::RestOf(turn)) {
        record_.BeginRest(*rest);
        return true;
      }
      auto result = [&turn] { return TurnAccess::TakeResult(turn); };
      this->Call(result);
    }
    function_.reset();
    return false;
  }
  void DropFunction() override { function_.reset(); }

 private:
  RestRecord record_;
  std::optional<Function> function_;
};

// Makes a task from a callable, once everything else about creating the thread has succeeded.
class TaskMaker {
 public:
  template <typename Function>
  static TaskMaker For(Function&& function) {
    if constexpr (std::is_function_v<std::remove_reference_t<Function>>) {
      return {reinterpret_cast<void*>(&function), [](void* source, void* buffer) {
                return Make<std::decay_t<Function>>(
                    reinterpret_cast<std::decay_t<Function>>(source), buffer);
              }};
    } else {
      return {
          const_cast<void*>(static_cast<const void*>(std::addressof(function))),
          [](void* source, void* buffer) {
            return Make<std::decay_t<Function>>(
                static_cast<Function&&>(*static_cast<std::remove_reference_t<Function>*>(source)),
                buffer);
          }};
    }
  }

  // For a callable that is constructed in place, as `Function(source)`.
  template <typename Function, typename Source>
  static TaskMaker Constructing(Source& source) {
    return {std::addressof(source), [](void* erased, void* buffer) {
              return Make<Function>(*static_cast<Source*>(erased), buffer);
            }};
  }

  // The task is in `buffer` if it fits, and otherwise on the heap.
  Task* operator()(void* buffer) const { return make_(source_, buffer); }

 private:
  TaskMaker(void* source, Task* (*make)(void*, void*)) : source_(source), make_(make) {}

  template <typename Function, typename Source>
  static Task* Make(Source&& source, [[maybe_unused]] void* buffer) {
    using Concrete = TaskFor<Function>;
    constexpr bool kSmall = sizeof(Concrete) <= Task::kInlineSize;
    constexpr bool kAligned = alignof(Concrete) <= Task::kInlineAlignment;
    if constexpr (kSmall && kAligned) {
      return new (buffer) Concrete(std::in_place, std::forward<Source>(source));
    } else {
      return new Concrete(std::in_place, std::forward<Source>(source));
    }
  }

  void* source_;
  Task* (*make_)(void* source, void* buffer);
};

}  // namespace uk::internal

#endif  // UK_SCHED_INTERNAL_THREAD_TASK_H_
