// The handlers that the flags ask for.

#ifndef UK_HTTPD_PROGRAM_ROUTES_H_
#define UK_HTTPD_PROGRAM_ROUTES_H_

#include "absl/status/status.h"
#include "uk/httpd/program/flags.h"
#include "uk/httpd/server.h"

namespace uk::http::program {

absl::Status AddRoutes(const Settings& settings, Server& server);

}  // namespace uk::http::program

#endif  // UK_HTTPD_PROGRAM_ROUTES_H_
