// poll(2) keeps its files open until it returns. If a descriptor were closed meanwhile, its port
// would stay bound, and the poller would linger in the closer's place. So a closer waits for the
// polls from which its descriptor has been withdrawn. They have been interrupted, and end at once.

#ifndef UK_REACTOR_INTERNAL_BACKENDS_POLL_IN_PROGRESS_H_
#define UK_REACTOR_INTERNAL_BACKENDS_POLL_IN_PROGRESS_H_

#include <cstdint>

namespace uk::internal {

// One kernel thread's polls. Its owner's lock guards it.
class PollInProgress {
 public:
  void Begin() { active_ = true; }
  void End();
  bool active() const { return active_; }

  // The caller must see to it that the poll is interrupted.
  void Withdraw(int fd);

  // Busy-waits.
  static void AwaitWithdrawn(int fd);

 private:
  bool active_ = false;
  std::uint64_t withdrawn_ = 0;  // A bit for each bucket of descriptors.
};

}  // namespace uk::internal

#endif  // UK_REACTOR_INTERNAL_BACKENDS_POLL_IN_PROGRESS_H_
