// The version of reactor, and the versions that it needs of its siblings.
// docs/packaging.md says what a version promises.

#ifndef UK_REACTOR_VERSION_H_
#define UK_REACTOR_VERSION_H_

#include "uk/arch/version.h"
#include "uk/sched/version.h"
#include "uk/stackpool/version.h"
#include "uk/sync/version.h"

#define UK_REACTOR_VERSION_MAJOR 1
#define UK_REACTOR_VERSION_MINOR 1
#define UK_REACTOR_VERSION_PATCH 0

UK_REQUIRE_VERSION(ARCH, 1, 1);
UK_REQUIRE_VERSION(STACKPOOL, 1, 0);
UK_REQUIRE_VERSION(SYNC, 1, 1);
UK_REQUIRE_VERSION(SCHED, 1, 1);

#endif  // UK_REACTOR_VERSION_H_
