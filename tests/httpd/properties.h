// What must hold of each parser for any input at all. The property tests and the fuzzers both
// check these.

#ifndef UK_TESTS_HTTPD_PROPERTIES_H_
#define UK_TESTS_HTTPD_PROPERTIES_H_

#include <span>
#include <string>
#include <string_view>

#include "uk/tests/httpd/generator.h"

namespace uk::http::testing {

struct Property {
  std::string_view parser;
  std::string (Generator::*generate)();
  std::string (*check)(std::string_view input);  // Returns what is wrong, or nothing.
};

std::span<const Property> Properties();

}  // namespace uk::http::testing

#endif  // UK_TESTS_HTTPD_PROPERTIES_H_
