// The cases that the RFCs spell out, as pairs of a text and what it must give.

#ifndef UK_HTTPD_TESTING_TABLE_H_
#define UK_HTTPD_TESTING_TABLE_H_

#include <initializer_list>
#include <string_view>
#include <utility>

namespace uk::http::internal {

template <typename Value>
using Table = std::initializer_list<std::pair<std::string_view, Value>>;

}  // namespace uk::http::internal

#endif  // UK_HTTPD_TESTING_TABLE_H_
