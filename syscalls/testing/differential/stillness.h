// Tells that a call has blocked, whatever kind of thread has made it, and without a clock.

#ifndef UK_SYSCALLS_TESTING_DIFFERENTIAL_STILLNESS_H_
#define UK_SYSCALLS_TESTING_DIFFERENTIAL_STILLNESS_H_

namespace uk::test::differential {

// Whether there was a moment at which every other kernel thread of the process was asleep, in a
// wait that a signal could end.
bool OthersAreAsleep();

}  // namespace uk::test::differential

#endif  // UK_SYSCALLS_TESTING_DIFFERENTIAL_STILLNESS_H_
