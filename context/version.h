// The version of context, and the versions that it needs of its siblings.
// docs/packaging.md says what a version promises.

#ifndef UK_CONTEXT_VERSION_H_
#define UK_CONTEXT_VERSION_H_

#include "uk/arch/version.h"

#define UK_CONTEXT_VERSION_MAJOR 1
#define UK_CONTEXT_VERSION_MINOR 0
#define UK_CONTEXT_VERSION_PATCH 1

UK_REQUIRE_VERSION(ARCH, 1, 1);

#endif  // UK_CONTEXT_VERSION_H_
