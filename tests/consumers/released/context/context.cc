#include "check.h"
#include "uk/context/version.h"

CHECK_VERSION(CONTEXT);

#include "uk/context/thread_errno.h"

TEST(ErrnoIsLibcs) { CHECK(&errno == uk_errno_location() && &errno == __errno_location()); }

#include <cfenv>

#include "uk/context/context.h"

static constinit uk::Context caller, callee;

TEST(KeepsItsOwnErrnoAndRounding) {
  const uk::Context::Function body = [](void* turns) -> uk::Context& {
    callee.OwnFloatControl();
    std::fesetround(FE_UPWARD);
    errno = EDOM;
    ++*static_cast<int*>(turns);
    uk::Context::Switch(callee, caller);
    CHECK(errno == EDOM && std::fegetround() == FE_UPWARD);
    ++*static_cast<int*>(turns);
    return caller;
  };
  static std::byte stack[256 << 10];
  int turns = 0;
  callee.Prepare(stack, body, &turns);
  errno = ERANGE;
  uk::Context::Switch(caller, callee);
  CHECK(turns == 1 && errno == ERANGE && std::fegetround() == FE_TONEAREST);

  void* frames[16];
  const uk::Context& suspended = callee;
  CHECK(suspended.Backtrace(frames) > 0);
  uk::Context::Switch(caller, callee);
  CHECK(turns == 2);
}
