// The version of sync, and the versions that it needs of its siblings.
// docs/packaging.md says what a version promises.

#ifndef UK_SYNC_VERSION_H_
#define UK_SYNC_VERSION_H_

#include "uk/arch/version.h"

#define UK_SYNC_VERSION_MAJOR 1
#define UK_SYNC_VERSION_MINOR 1
#define UK_SYNC_VERSION_PATCH 0

UK_REQUIRE_VERSION(ARCH, 1, 1);

#endif  // UK_SYNC_VERSION_H_
