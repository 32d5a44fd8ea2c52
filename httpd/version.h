// The version of httpd, and the versions that it needs of its siblings.
// docs/packaging.md says what a version promises.

#ifndef UK_HTTPD_VERSION_H_
#define UK_HTTPD_VERSION_H_

#include "uk/arch/version.h"
#include "uk/reactor/version.h"
#include "uk/sched/version.h"
#include "uk/sync/version.h"
#include "uk/syscalls/version.h"

#define UK_HTTPD_VERSION_MAJOR 1
#define UK_HTTPD_VERSION_MINOR 1
#define UK_HTTPD_VERSION_PATCH 0

UK_REQUIRE_VERSION(ARCH, 1, 1);
UK_REQUIRE_VERSION(REACTOR, 1, 0);
UK_REQUIRE_VERSION(SCHED, 1, 1);
UK_REQUIRE_VERSION(SYNC, 1, 1);
UK_REQUIRE_VERSION(SYSCALLS, 1, 1);

#endif  // UK_HTTPD_VERSION_H_
