// One client's connection from its first request to its close: the body of a connection's thread.

#ifndef UK_HTTPD_INTERNAL_CONNECTION_H_
#define UK_HTTPD_INTERNAL_CONNECTION_H_

#include <array>
#include <atomic>
#include <cstdint>
#include <optional>
#include <string_view>

#include "uk/httpd/internal/access_log.h"
#include "uk/httpd/internal/client.h"
#include "uk/httpd/internal/router.h"
#include "uk/httpd/internal/threads.h"
#include "uk/sched/per_cpu_vp.h"
#include "uk/sched/rest.h"

namespace uk::http::internal {

struct ResponseCounts {
  std::array<std::atomic<std::uint64_t>, 5> by_class{};
  std::atomic<std::uint64_t> body_bytes{0};
};

// What a connection uses of its server.
struct Site {
  explicit Site(ServerOptions options) : policy(std::move(options)) {}

  Policy policy;
  Router router;
  AccessLog log{policy.options.access_log_fd};
  PerCpuVp<ResponseCounts> counts;
  bool counts_are_private = false;  // Each copy has one kernel thread that writes to it.
};

// It holds only what must last from one request to the next.
class Connection {
 public:
  // In the order in which a server that is stopping gives up on them.
  enum class Phase : std::uint8_t {
    kBetweenRequests,
    kBeforeFirstRequest,
    kInRequest,
  };

  Connection(Site& site, Socket socket);

  // One turn of a thread that rests whenever there is no request to serve. Empty at the end.
  std::optional<Rest> TakeTurn(WaitStatus woken);

  // The whole connection, for a thread that blocks instead.
  void Serve();

  // Answers 503 without waiting for a request.
  void TurnAway();

  // After any of those: waits until the replies that have gathered are sent, or the server gives
  // up.
  void Finish();

  // For another thread: ends the connection if its phase is no later than `latest`.
  void EndIfWithin(Phase latest);

 private:
  enum class Next {
    kKeepAlive,
    kClose,   // The client has no more to send.
    kLinger,  // It may have.
    kReset,
  };

  bool AwaitRequest(Deadline deadline);
  bool ServeArrived();
  bool HasNextRequest();
  void BeginIdling();
  Next ServeRequest();
  Refusal ReadHead(Request& request);
  absl::Status CallHandler(Request& request, Response& response);
  void HandleFailure(const absl::Status& failure, Request& request, Response& response);
  void Record(const Request& request, const Response& response);
  Next ChooseNext(Request& request, const Response& response);
  void Close(Next how);

  Site& site_;
  std::atomic<Phase> phase_{Phase::kBeforeFirstRequest};
  bool has_taken_turn_ = false;
  Deadline idle_deadline_;
  Canceller canceller_;
  std::optional<Canceller::Scope> scope_;
  Client client_;  // It closes within the scope.
};

}  // namespace uk::http::internal

#endif  // UK_HTTPD_INTERNAL_CONNECTION_H_
