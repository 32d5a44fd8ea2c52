#include "uk/sync/once.h"

#include <gtest/gtest.h>

#include <stdexcept>

namespace uk {
namespace {

TEST(Once, TriesAgainAfterAThrowAndNeverAfterASuccess) {
  Once once;
  int runs = 0;
  EXPECT_THROW(once.Call([] { throw std::runtime_error("first"); }), std::runtime_error);
  once.Call([&] { ++runs; });
  once.Call([&] { ++runs; });
  EXPECT_EQ(runs, 1);
}

TEST(OnceDeathTest, WrongUseIsNamed) {
  Once once;
  EXPECT_DEATH(once.Call([&] { once.Call([] {}); }), "from its own routine");
}

}  // namespace
}  // namespace uk
