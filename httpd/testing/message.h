// A whole message as one parser or another understood it, in a form that can be compared.

#ifndef UK_HTTPD_TESTING_MESSAGE_H_
#define UK_HTTPD_TESTING_MESSAGE_H_

#include <cstddef>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace uk::http::testing {

enum class Kind { kRequest, kResponse };

struct Message {
  enum Verdict { kIncomplete, kAccepted, kRefused };

  Verdict verdict = kIncomplete;
  int refusal = 0;  // The status, when our parser refused.
  std::string why;

  std::string method;
  std::string target;
  int status = 0;
  std::vector<std::pair<std::string, std::string>> fields;
  std::string body;
  bool keep_alive = false;
  size_t size = 0;  // Where the next message starts.

  bool operator==(const Message&) const = default;
};

// Parses the first message of `wire` as if `step` bytes arrived at a time, and then the end of the
// stream. The limits are 256 bytes for the first line and 1,024 for the head.
Message ParseWithOurs(Kind kind, std::string_view wire, size_t step = size_t{1} << 30);

// The same with llhttp in strict mode. `why` is the name of its error and its reason.
Message ParseWithLlhttp(Kind kind, std::string_view wire);

}  // namespace uk::http::testing

#endif  // UK_HTTPD_TESTING_MESSAGE_H_
