// A thread's function and, later, its result, with their types erased.

#ifndef UK_SCHED_INTERNAL_TASK_H_
#define UK_SCHED_INTERNAL_TASK_H_

#include <cstddef>
#include <functional>
#include <memory>
#include <new>
#include <optional>
#include <type_traits>
#include <utility>

#include "uk/arch/platform.h"
#include "uk/sched/version.h"

namespace uk::internal {

class Task {
 public:
  // Tasks up to this size live in the thread's own record, and cost no allocation.
  static constexpr std::size_t kInlineSize = 80;
  static constexpr std::size_t kInlineAlignment = 16;

  virtual ~Task() = default;
  virtual void Run() = 0;
  // Destroys the function, and so what it captured, but not the result.
  virtual void DropFunction() = 0;
};

template <typename Function>
using ResultOf = std::remove_cvref_t<std::invoke_result_t<std::decay_t<Function>>>;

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

template <typename Function>
class TaskFor final : public TaskWithResult<ResultOf<Function>> {
 public:
  template <typename Source>
  TaskFor(std::in_place_t tag, Source&& function)
      : function_(tag, std::forward<Source>(function)) {}

  void Run() override { this->Call(*function_); }
  void DropFunction() override { function_.reset(); }

 private:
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

#endif  // UK_SCHED_INTERNAL_TASK_H_
