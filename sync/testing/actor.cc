#include "uk/sync/testing/actor.h"

#include <utility>

#include "uk/arch/internal/interface.h"

namespace uk::test {

Actor::Actor(std::function<void()> body, const void* home) : home_(home) {
  thread_ = std::thread([this, body = std::move(body), clock = internal::CurrentSimulator()] {
    internal::SetInstalledParker(this);
    internal::SetCurrentSimulator(clock);
    body();
    done_ = true;
    SetRunning(false);
  });
  AwaitRunning(false);
}

Actor::~Actor() {
  while (ready()) Run();
  if (!done_) internal::Fatal("an actor still waits at the end of its test");
  thread_.join();
}

bool Actor::Run() {
  if (ready()) {
    SetRunning(true);
    AwaitRunning(false);
  }
  return done_;
}

void Actor::Pause() { static_cast<Actor&>(Current()).StandStill(Deadline::Past()); }

void Actor::Block(const internal::Wait& /*wait*/, Deadline deadline) {
  if (!unparked_) StandStill(deadline);
  if (!std::exchange(unparked_, false) && !Claim(WaitStatus::kTimedOut)) {
    internal::Fatal("an actor was claimed and not unparked");
  }
}

void Actor::SetRunning(bool running) {
  const std::lock_guard lock(mutex_);
  running_ = running;
  changed_.notify_one();
}

void Actor::AwaitRunning(bool running) {
  std::unique_lock lock(mutex_);
  changed_.wait(lock, [&] { return running_ == running; });
}

void Actor::StandStill(Deadline ready_at) {
  deadline_ = ready_at;
  SetRunning(false);
  AwaitRunning(true);
}

}  // namespace uk::test
