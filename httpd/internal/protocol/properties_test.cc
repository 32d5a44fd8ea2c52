#include "uk/httpd/testing/properties.h"

#include "gtest/gtest.h"
#include "uk/httpd/testing/message.h"

namespace uk::http::testing {
namespace {

using ::testing::PrintToString;

TEST(ParserProperties, HoldForGeneratedAndDamagedInput) {
  for (const Property& property : Properties()) {
    Generator generator(1);
    for (int i = 0; i < 2000; ++i) {
      std::string input = (generator.*property.generate)();
      if (i % 8 != 0) input = generator.Mutate(input);
      ASSERT_EQ(property.check(input), "") << property.parser << " " << PrintToString(input);
    }
  }
}

TEST(ParserProperties, WellFormedMessagesAreReadExactlyAsLlhttpReadsThem) {
  Generator generator(2);
  for (int i = 0; i < 2000; ++i) {
    const Kind kind = i % 2 == 0 ? Kind::kRequest : Kind::kResponse;
    const std::string wire = kind == Kind::kRequest ? generator.Request() : generator.Response();
    const Message ours = ParseWithOurs(kind, wire);
    ASSERT_EQ(ours.verdict, Message::kAccepted) << ours.why << PrintToString(wire);
    ASSERT_EQ(ours.size, wire.size()) << PrintToString(wire);
    ASSERT_TRUE(ours == ParseWithLlhttp(kind, wire)) << PrintToString(wire);
  }
}

TEST(ParserProperties, EveryPieceSizeGivesTheSameMessage) {
  Generator generator(3);
  for (int i = 0; i < 60; ++i) {
    const Kind kind = i % 2 == 0 ? Kind::kRequest : Kind::kResponse;
    std::string wire = kind == Kind::kRequest ? generator.Request() : generator.Response();
    if (i % 3 == 0) wire = generator.Mutate(wire);
    const Message whole = ParseWithOurs(kind, wire);
    for (size_t step = 1; step < wire.size(); ++step) {
      ASSERT_TRUE(ParseWithOurs(kind, wire, step) == whole) << step << PrintToString(wire);
    }
  }
}

}  // namespace
}  // namespace uk::http::testing
