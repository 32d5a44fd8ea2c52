// Seeded input for the parsers: for the property tests, and as the fuzzers' first corpus.

#ifndef UK_HTTPD_TESTING_GENERATOR_H_
#define UK_HTTPD_TESTING_GENERATOR_H_

#include <cstdint>
#include <initializer_list>
#include <random>
#include <string>
#include <string_view>

namespace uk::http::testing {

class Generator {
 public:
  explicit Generator(uint32_t seed) : random_(seed) {}

  // These three are well formed.
  std::string Request();
  std::string Response();
  std::string Chunks();

  // These may be anything.
  std::string Range();
  std::string Path();
  std::string Date();

  // Inserts, removes or replaces a few bytes.
  std::string Mutate(std::string text);

 private:
  size_t Below(size_t bound) { return random_() % bound; }
  std::string OneOf(std::initializer_list<std::string_view> choices);
  std::string Several(size_t most, std::initializer_list<std::string_view> choices);
  std::string Bytes(size_t count);
  std::string FieldsAndBody(bool may_chunk);

  std::mt19937 random_;
};

}  // namespace uk::http::testing

#endif  // UK_HTTPD_TESTING_GENERATOR_H_
