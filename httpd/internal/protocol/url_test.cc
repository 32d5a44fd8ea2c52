#include "uk/httpd/internal/protocol/url.h"

#include <string>

#include "gtest/gtest.h"
#include "uk/httpd/testing/table.h"

namespace uk::http::internal {
namespace {

TEST(Url, PathsAreDecodedOnceAndNeverClimbAboveTheRoot) {
  const Table<std::string_view> table = {{"", "/"},
                                         {"/a%20b+c", "/a b+c"},
                                         {"/%252e", "/%2e"},
                                         {"//a//b/", "/a/b/"},
                                         {"/a/./b/..", "/a/"},
                                         {"/a/%2e%2E/b", "/b"},
                                         {"/...", "/..."},
                                         {"/..", "refused"},
                                         {"/a%00", "refused"},
                                         {"/%2", "refused"},
                                         {"/..%2fa", "refused"},
                                         {"/%zz", "refused"}};
  for (const auto& [encoded, expected] : table) {
    std::string storage;
    EXPECT_EQ(NormalizePath(encoded, storage).value_or("refused"), expected) << encoded;
  }
}

TEST(Url, OnlyTheTopWellKnownDirectoryIsNotHidden) {
  const Table<bool> table = {{"/a.b", false},           {"/.well-known/a", false},
                             {"/.git/config", true},    {"/.well-known/.a", true},
                             {"/a/.well-known/", true}, {"/.well-known2", true}};
  for (const auto& [path, hidden] : table) EXPECT_EQ(IsHidden(path), hidden) << path;
}

}  // namespace
}  // namespace uk::http::internal
