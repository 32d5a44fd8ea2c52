// The version of arch.
// docs/packaging.md says what a version promises.

#ifndef UK_ARCH_VERSION_H_
#define UK_ARCH_VERSION_H_

#define UK_ARCH_VERSION_MAJOR 1
#define UK_ARCH_VERSION_MINOR 1
#define UK_ARCH_VERSION_PATCH 0

// Stops the build unless a component has the given major version and at least the given minor one.
// It works in C and C++, and the compiler's message points at the line that asked:
//
//   #include "uk/sync/version.h"
//   UK_REQUIRE_VERSION(SYNC, 1, 0);
#define UK_REQUIRE_VERSION(component, major, minor)                                     \
  UK_INTERNAL_REQUIRE_VERSION(#component, major, minor, UK_##component##_VERSION_MAJOR, \
                              UK_##component##_VERSION_MINOR)

#define UK_INTERNAL_REQUIRE_VERSION(name, major, minor, found_major, found_minor)       \
  UK_INTERNAL_STATIC_ASSERT(                                                            \
      found_major == major && found_minor >= minor,                                     \
      "ukthreads: " __FILE__ " needs " name " " #major "." #minor " or a later " #major \
      ".x, but found " UK_INTERNAL_QUOTE(found_major) "." UK_INTERNAL_QUOTE(found_minor))
#define UK_INTERNAL_QUOTE(text) #text

#ifdef __cplusplus
#define UK_INTERNAL_STATIC_ASSERT static_assert
#else
#define UK_INTERNAL_STATIC_ASSERT __extension__ _Static_assert
#endif

#endif  // UK_ARCH_VERSION_H_
