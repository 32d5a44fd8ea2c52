#include "uk/arch/internal/fatal.h"

#include <gtest/gtest.h>

#include <csignal>

namespace uk::internal {
namespace {

TEST(FatalDeathTest, PrintsItsMessageAndAborts) {
  EXPECT_EXIT(Fatal("%d left", 3), testing::KilledBySignal(SIGABRT), "ukthreads: 3 left\n");
}

}  // namespace
}  // namespace uk::internal
