#ifndef UK_ARCH_INTERNAL_SANITIZERS_H_
#define UK_ARCH_INTERNAL_SANITIZERS_H_

#include "uk/arch/platform.h"

namespace uk::internal {

#if defined(__SANITIZE_THREAD__)
inline constexpr bool kThreadSanitizer = true;
#elif defined(__has_feature)
inline constexpr bool kThreadSanitizer = __has_feature(thread_sanitizer);
#else
inline constexpr bool kThreadSanitizer = false;
#endif

}  // namespace uk::internal

#endif  // UK_ARCH_INTERNAL_SANITIZERS_H_
