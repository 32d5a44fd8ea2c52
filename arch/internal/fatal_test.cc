#include "uk/arch/internal/fatal.h"

#include <gtest/gtest.h>
#include <unistd.h>

#include <csignal>
#include <string>

namespace uk::internal {
namespace {

TEST(FatalDeathTest, PrintsItsMessageAndAborts) {
  EXPECT_EXIT(Fatal("%d left", 3), testing::KilledBySignal(SIGABRT), "ukthreads: 3 left\n");
}

TEST(FatalDeathTest, CutsALongMessageShort) {
  EXPECT_EXIT(Fatal("%s end", std::string(10'000, 'x').c_str()), testing::KilledBySignal(SIGABRT),
              "ukthreads: x+\n");
}

TEST(FatalDeathTest, AbortsEvenWithNowhereToWrite) {
  EXPECT_EXIT((close(STDERR_FILENO), Fatal("unseen")), testing::KilledBySignal(SIGABRT), "^$");
}

}  // namespace
}  // namespace uk::internal
