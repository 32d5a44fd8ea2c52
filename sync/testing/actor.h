// Threads that run only when the test says so, and a clock that moves only when it says so. With
// them a test can state exactly who is woken, and when.
//
//   Event event;
//   Actor waiter([&] { event.Wait(); });  // Runs until it waits.
//   EXPECT_FALSE(waiter.ready());
//   event.Set();
//   EXPECT_TRUE(waiter.Run());
//
// The test's own thread stands still while an actor runs, and must never wait for one.

#ifndef UK_SYNC_TESTING_ACTOR_H_
#define UK_SYNC_TESTING_ACTOR_H_

#include <condition_variable>
#include <cstdint>
#include <functional>
#include <mutex>
#include <thread>

#include "absl/time/time.h"
#include "uk/sync/deadline.h"
#include "uk/sync/internal/interface.h"

namespace uk::test {

// While it lives, it is the clock of the thread that made it and of that thread's new actors.
class VirtualClock final : private internal::Simulator {
 public:
  VirtualClock() { internal::SetCurrentSimulator(this); }
  VirtualClock(const VirtualClock&) = delete;
  VirtualClock& operator=(const VirtualClock&) = delete;
  ~VirtualClock() { internal::SetCurrentSimulator(nullptr); }

  void Advance(absl::Duration duration) { now_ += absl::ToInt64Nanoseconds(duration); }

 private:
  std::int64_t NowNanoseconds() const override { return now_; }
  void Reschedule() override {}
  std::uint64_t Random() override { return 0; }

  std::int64_t now_ = 1'000'000'000;
};

class Actor final : private internal::Parker {
 public:
  // Runs `body` until it waits, pauses or ends. The locks treat an actor with a `home` as a user
  // thread on that cpu_vp, and one without as a kernel thread.
  explicit Actor(std::function<void()> body, const void* home = nullptr);

  // Runs it to its end, and ends the process if it waits for something.
  ~Actor();

  // Whether it has paused, has been woken, or has reached the deadline of its wait.
  bool ready() const { return !done_ && (unparked_ || deadline_.HasPassed()); }

  // If it is ready, runs it until it next waits, pauses or ends. Returns whether it has ended.
  bool Run();

  void MoveTo(const void* home) { home_ = home; }
  using Parker::Cancel;
  using Parker::Interrupt;

  // For a body: stands still until the next Run.
  static void Pause();

 private:
  void Unpark() override { unparked_ = true; }
  const void* Home() const override { return home_; }
  const char* name() const override { return "actor"; }
  void Block(const internal::Wait& wait, Deadline deadline) override;

  void SetRunning(bool running);
  void AwaitRunning(bool running);
  void StandStill(Deadline ready_at);

  const void* home_;
  Deadline deadline_ = Deadline::Past();
  bool unparked_ = false;
  bool done_ = false;

  // Passing the turn through these orders every access to the fields above.
  std::mutex mutex_;
  std::condition_variable changed_;
  bool running_ = true;

  std::thread thread_;
};

}  // namespace uk::test

#endif  // UK_SYNC_TESTING_ACTOR_H_
