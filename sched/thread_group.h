// Threads that stand or fall together, and never outlive the block that made them.
//
//   uk::ThreadGroup group(absl::Seconds(2));
//   for (const std::string& url : urls) {
//     auto child = group.Spawn([&url] { return Fetch(url); });
//     if (!child.ok()) return child.status();
//   }
//   return group.Join();
//
// The first child to return an error or throw cancels the others. A child that has ended holds no
// memory, so a group may live as long as a server does.

#ifndef UK_SCHED_THREAD_GROUP_H_
#define UK_SCHED_THREAD_GROUP_H_

#include <cstddef>
#include <exception>
#include <functional>
#include <optional>
#include <type_traits>
#include <utility>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "uk/sched/internal/thread/task.h"
#include "uk/sched/thread_options.h"
#include "uk/sched/thread_ref.h"
#include "uk/sync/cancel_scope.h"
#include "uk/sync/deadline.h"
#include "uk/sync/internal/interface.h"
#include "uk/sync/spin_lock.h"

namespace uk {

// Any thread may call Spawn and Cancel, the children too. Declare a group after everything that its
// children use.
class ThreadGroup {
 public:
  ThreadGroup() = default;
  // Every child runs as if in a CancelScope with this deadline.
  explicit ThreadGroup(Deadline deadline) : deadline_(deadline) {}
  ThreadGroup(const ThreadGroup&) = delete;
  ThreadGroup& operator=(const ThreadGroup&) = delete;

  // Cancels the children that are left and waits for them. Errors are dropped. If an exception
  // stopped the group and Join has not rethrown it, the process ends, unless the owner is itself
  // unwinding.
  ~ThreadGroup();

  // Creates a child that calls `function()`, which returns void or absl::Status, or a Turn of
  // either. It fails as uk::Spawn does, and for `options.suspended`; that leaves the group as it
  // was. A child of a group that has stopped starts cancelled.
  template <typename Function>
  absl::StatusOr<ThreadRef> Spawn(const ThreadOptions& options, Function&& function) {
    std::pair<ThreadGroup&, Function&&> parts(*this, std::forward<Function>(function));
    using Plain = std::decay_t<Function>;
    using Body = std::conditional_t<internal::kRests<Plain>, RestingChild<Plain>, Child<Plain>>;
    return Create(options, internal::TaskMaker::Constructing<Body>(parts));
  }
  template <typename Function>
  absl::StatusOr<ThreadRef> Spawn(Function&& function) {
    return Spawn({}, std::forward<Function>(function));
  }

  // Waits until every child has returned and its captures and local storage are destroyed. Reports
  // what stopped the group first, if anything did:
  //  - a child's error is returned, and its exception rethrown;
  //  - Cancel gives Cancelled, and a child that outlasts the deadline gives DeadlineExceeded;
  //  - so do the caller's own cancellation and CancelScope deadline, which pass to the children.
  // An exception is rethrown even if it followed a cancellation or a deadline. A child that calls
  // this gets FailedPrecondition.
  absl::Status Join();

  // Cancels every child, present and future.
  void Cancel();

  // How many children have not ended.
  std::size_t size() const;

 private:
  // A child's place in the group, from its start to its end.
  class Member {
   public:
    explicit Member(ThreadGroup& group);
    ~Member();

    // Reports what `last_step` returns.
    template <typename Step>
    void ReportResultOf(Step&& last_step) {
      if constexpr (std::is_void_v<internal::ResultOf<Step>>) {
        std::invoke(std::forward<Step>(last_step));
        Report(absl::OkStatus());
      } else {
        static_assert(std::is_same_v<internal::ResultOf<Step>, absl::Status>,
                      "a child returns void or absl::Status");
        Report(std::invoke(std::forward<Step>(last_step)));
      }
    }
    // Reports an exception that escapes `step`. Not inline: see "Exceptions" in docs/packaging.md.
    void Guard(absl::FunctionRef<void()> step);

   private:
    void ReportCurrentException();
    void Report(const absl::Status& status);

    ThreadGroup& group_;
    CancelScope scope_;
    internal::Waiter link_;
  };

  template <typename Function>
  class Child {
   public:
    template <typename Source>
    explicit Child(std::pair<ThreadGroup&, Source>& parts)
        : group_(parts.first), function_(std::in_place, std::forward<Source>(parts.second)) {}

    void operator()() {
      Member member(group_);
      member.Guard([&] { member.ReportResultOf(std::move(*function_)); });
      function_.reset();
    }

   private:
    ThreadGroup& group_;
    std::optional<Function> function_;
  };

  template <typename Function>
  class RestingChild {
   public:
    template <typename Source>
    explicit RestingChild(std::pair<ThreadGroup&, Source>& parts)
        : group_(parts.first), function_(std::in_place, std::forward<Source>(parts.second)) {}

    Turn<> operator()(WaitStatus woken) {
      if (!member_.has_value()) member_.emplace(group_);
      std::optional<Rest> next;
      member_->Guard([&] {
        auto turn = internal::TakeTurn(*function_, woken);
        if (const Rest* rest = internal::TurnAccess::RestOf(turn)) {
          next.emplace(*rest);
        } else {
          member_->ReportResultOf([&turn] { return internal::TurnAccess::TakeResult(turn); });
        }
      });
      if (next.has_value()) return *next;
      function_.reset();
      member_.reset();
      return kDone;
    }

   private:
    ThreadGroup& group_;
    std::optional<Member> member_;
    std::optional<Function> function_;
  };

  absl::StatusOr<ThreadRef> Create(const ThreadOptions& options, internal::TaskMaker make_task);
  void Stop(const absl::Status& cause, bool by_child) UK_REQUIRES(lock_);
  void UncountAndUnlock() UK_RELEASE(lock_);
  WaitStatus AwaitChildren(bool interruptible);
  bool CallerIsChild() const;

  const Deadline deadline_ = Deadline::Never();
  mutable SpinLock lock_;
  std::size_t children_ UK_GUARDED_BY(lock_) = 0;  // Includes those that have not started.
  absl::Status status_ UK_GUARDED_BY(lock_);       // Not OK once it has stopped.
  bool stopped_by_child_ UK_GUARDED_BY(lock_) = false;
  std::exception_ptr exception_ UK_GUARDED_BY(lock_);
  internal::WaitQueue members_;  // Only a list: nobody claims these.
  internal::WaitQueue joiners_;
};

}  // namespace uk

#endif  // UK_SCHED_THREAD_GROUP_H_
