#ifndef UK_ARCH_INTERNAL_SANITIZERS_H_
#define UK_ARCH_INTERNAL_SANITIZERS_H_

#include <csignal>

#include "uk/arch/platform.h"

namespace uk::internal {

#if defined(__SANITIZE_THREAD__)
inline constexpr bool kThreadSanitizer = true;
#elif defined(__has_feature)
inline constexpr bool kThreadSanitizer = __has_feature(thread_sanitizer);
#else
inline constexpr bool kThreadSanitizer = false;
#endif

// For a signal handler that wakes a thread. ThreadSanitizer holds a handler back until the raw
// system call that it interrupted returns, which a restarted one may never do.
inline constexpr int kWakingHandlerFlags = SA_ONSTACK | (kThreadSanitizer ? 0 : SA_RESTART);

}  // namespace uk::internal

#endif  // UK_ARCH_INTERNAL_SANITIZERS_H_
