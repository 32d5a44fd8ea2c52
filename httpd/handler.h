// What answers a request.

#ifndef UK_HTTPD_HANDLER_H_
#define UK_HTTPD_HANDLER_H_

#include <functional>

#include "absl/status/status.h"
#include "uk/httpd/request.h"
#include "uk/httpd/response.h"

namespace uk::http {

// A handler runs on its connection's thread and may block there freely. Many threads call it at
// once.
//
// If it returns OK, the server completes the response. If it returns an error or throws, the client
// gets 500, or, when part of the response has gone, a close that shows the body to be short.
using Handler = std::function<absl::Status(Request&, Response&)>;

}  // namespace uk::http

#endif  // UK_HTTPD_HANDLER_H_
