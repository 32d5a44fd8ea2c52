// The runtime's headers besides uk.h that are C too.

#include "uk/arch/version.h"
UK_REQUIRE_VERSION(ARCH, 1, 0);
#include "uk/context/version.h"
UK_REQUIRE_VERSION(CONTEXT, 1, 0);
#include "uk/stackpool/version.h"
UK_REQUIRE_VERSION(STACKPOOL, 1, 0);
#include "uk/sync/version.h"
UK_REQUIRE_VERSION(SYNC, 1, 0);
#include "uk/sched/version.h"
UK_REQUIRE_VERSION(SCHED, 1, 0);
#include "uk/reactor/version.h"
UK_REQUIRE_VERSION(REACTOR, 1, 0);
#include "uk/syscalls/version.h"
UK_REQUIRE_VERSION(SYSCALLS, 1, 0);
#include "uk/context/thread_errno.h"
_Static_assert(_Generic(uk_errno_location(), int* : 1, default : 0), "");
