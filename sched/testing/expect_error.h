// Checks both the code of an error and what it says.

#ifndef UK_SCHED_TESTING_EXPECT_ERROR_H_
#define UK_SCHED_TESTING_EXPECT_ERROR_H_

#include <gtest/gtest.h>

#include "absl/status/status.h"
#include "absl/strings/match.h"

namespace uk::test {

inline void ExpectError(const absl::Status& status, absl::StatusCode code, const char* words) {
  EXPECT_EQ(status.code(), code) << status;
  EXPECT_TRUE(absl::StrContains(status.message(), words)) << status;
}

}  // namespace uk::test

#endif  // UK_SCHED_TESTING_EXPECT_ERROR_H_
