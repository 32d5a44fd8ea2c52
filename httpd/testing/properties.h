// What must hold of each parser for any input at all. The property tests and the fuzzers both
// check these.

#ifndef UK_HTTPD_TESTING_PROPERTIES_H_
#define UK_HTTPD_TESTING_PROPERTIES_H_

#include <span>
#include <string>
#include <string_view>

#include "uk/httpd/testing/generator.h"

namespace uk::http::testing {

struct Property {
  std::string_view parser;
  std::string (Generator::*generate)();
  std::string (*check)(std::string_view input);  // Returns what is wrong, or nothing.
};

std::span<const Property> Properties();

}  // namespace uk::http::testing

#endif  // UK_HTTPD_TESTING_PROPERTIES_H_
