// A handler that shows the counters of a server, and of each virtual processor of the runtime that
// it is on, in Prometheus's text format.
//
//   server.Handle("/metrics", uk::http::MetricsHandler(server));

#ifndef UK_HTTPD_METRICS_H_
#define UK_HTTPD_METRICS_H_

#include "uk/httpd/handler.h"
#include "uk/httpd/server.h"

namespace uk::http {

Handler MetricsHandler(const Server& server);

}  // namespace uk::http

#endif  // UK_HTTPD_METRICS_H_
