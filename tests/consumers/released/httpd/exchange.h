#ifndef RELEASED_HTTPD_EXCHANGE_H_
#define RELEASED_HTTPD_EXCHANGE_H_

#include <string>
#include <string_view>

#include "uk/httpd/handler.h"

// Serves `handler` under "/at", sends it `request`, and returns all that comes back.
std::string Exchange(uk::http::Handler handler, std::string_view request);

inline bool Has(std::string_view text, std::string_view part) {
  return text.find(part) != std::string_view::npos;
}

#endif  // RELEASED_HTTPD_EXCHANGE_H_
