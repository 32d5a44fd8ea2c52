// How much work a test does.

#ifndef UK_SCHED_TESTING_SCALE_H_
#define UK_SCHED_TESTING_SCALE_H_

#include <algorithm>
#include <cstdlib>

namespace uk::test {

#if defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)
inline constexpr bool kSanitized = true;
#elif defined(__has_feature)
inline constexpr bool kSanitized =
    __has_feature(address_sanitizer) || __has_feature(thread_sanitizer);
#else
inline constexpr bool kSanitized = false;
#endif

// `count` repetitions, or a fiftieth of that under a sanitizer. UK_TEST_DIVISOR overrides the
// divisor.
inline int Scaled(int count) {
  const char* divisor = std::getenv("UK_TEST_DIVISOR");
  return std::max(1, count / (divisor != nullptr ? std::atoi(divisor) : kSanitized ? 50 : 1));
}

}  // namespace uk::test

#endif  // UK_SCHED_TESTING_SCALE_H_
