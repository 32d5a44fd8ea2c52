#include "uk/httpd/internal/connection.h"

#include <sys/socket.h>

#include <algorithm>
#include <ctime>
#include <exception>

#include "uk/httpd/internal/protocol/log_line.h"
#include "uk/httpd/internal/protocol/syntax.h"
#include "uk/syscalls/rest.h"

namespace uk::http::internal {
namespace {

// The largest output buffer that is kept for the next request. A blocked connection keeps its own,
// and a resting one leaves it to the next turn on its cpu_vp.
constexpr std::size_t kKeptOutput = 1024;
constexpr std::size_t kSpareOutputs = 128;
// How much of a request line the log shows when the head was never complete.
constexpr std::size_t kLoggedLineStart = 256;

constexpr absl::Duration kLingerPause = absl::Seconds(1);
constexpr absl::Duration kLingerTotal = absl::Seconds(30);
constexpr std::size_t kLingerRoom = 16 << 10;

// Nothing here switches, and it is not inlined, so the address of the thread_local is not kept.
class SpareOutputs {
 public:
  [[gnu::noinline]] static void Take(std::string& output) {
    if (!gone && own.size_ > 0) output.swap(own.outputs_[--own.size_]);
  }

  [[gnu::noinline]] static void Leave(std::string& output) {
    if (!gone && output.capacity() <= kKeptOutput && own.size_ < kSpareOutputs) {
      output.swap(own.outputs_[own.size_++]);
    } else {
      std::string().swap(output);
    }
  }

  ~SpareOutputs() { gone = true; }

 private:
  static thread_local SpareOutputs own;
  // `exit` destroys its caller's first, and the other threads of that cpu_vp may run on.
  static inline thread_local bool gone = false;

  std::size_t size_ = 0;
  std::array<std::string, kSpareOutputs> outputs_;
};

thread_local SpareOutputs SpareOutputs::own;

}  // namespace

Connection::Connection(Site& site, Socket socket)
    : site_(site),
      client_{site.policy, BufferedSocket(std::move(socket), {}, site.policy.send_timeout)} {
  if (site_.log.enabled()) client_.Host();  // After a reset it would be too late to ask.
}

std::optional<Rest> Connection::TakeTurn(WaitStatus woken) {
  if (woken != WaitStatus::kOk) return std::nullopt;
  BufferedSocket& wire = client_.wire;
  char input[kInputSize];
  if (!wire.SetStorage(input)) return std::nullopt;
  // Nothing has said yet that the first request is there.
  const bool first = !std::exchange(has_taken_turn_, true);
  if (first) BeginIdling();
  if (const ssize_t size = wire.Fill(first ? Deadline::Past() : idle_deadline_); size > 0) {
    SpareOutputs::Take(client_.output);
    if (!ServeArrived()) return std::nullopt;
    SpareOutputs::Leave(client_.output);
    BeginIdling();
  } else if (!first || size == 0 || errno != ETIMEDOUT) {
    return std::nullopt;
  }
  if (!wire.SetStorage({})) return std::nullopt;
  return RestUntilReadable(wire.socket(), idle_deadline_);
}

void Connection::Serve() {
  char input[kInputSize];
  if (!client_.wire.SetStorage(input)) return;
  for (BeginIdling(); client_.wire.Fill(idle_deadline_) > 0 && ServeArrived(); BeginIdling()) {
    if (client_.output.capacity() > kKeptOutput) std::string().swap(client_.output);
    // A kernel thread that can be cancelled hands each wait to a net_vp. So it waits for a request
    // outside the scope, in the kernel itself.
    if (CallerKind() == ThreadKind::kKernel) scope_.reset();
  }
}

// Serves the request that has begun to arrive, and those right behind it. False if that has ended
// the connection.
bool Connection::ServeArrived() {
  phase_.store(Phase::kInRequest, std::memory_order_relaxed);
  if (!scope_) scope_.emplace(canceller_);
  do {
    if (const Next next = ServeRequest(); next != Next::kKeepAlive) {
      Close(next);
      return false;
    }
  } while (HasNextRequest());
  return true;
}

void Connection::TurnAway() {
  const Canceller::Scope scope(canceller_);
  phase_.store(Phase::kInRequest, std::memory_order_relaxed);
  Request request(client_);
  Response response(request);
  response.AddField("Retry-After", "1");
  response.SendStatus(503, "there are too many connections").IgnoreError();
  Record(request, response);
  Close(Next::kLinger);
}

void Connection::EndIfWithin(Phase latest) {
  if (latest == Phase::kInRequest) canceller_.Cancel();
  if (phase_.load() <= std::min(latest, Phase::kBeforeFirstRequest)) {
    client_.wire.socket().Shutdown(SHUT_RD);  // A request that has arrived can still be read.
  }
}

bool Connection::HasNextRequest() {
  BufferedSocket& wire = client_.wire;
  if (wire.unread() == kCrlf) wire.Consume(kCrlf.size());  // Old clients end a body with one.
  wire.Recycle();
  return !wire.unread().empty();
}

void Connection::BeginIdling() {
  idle_deadline_ = site_.policy.idle_timeout.FromNow();
  if (phase_.load(std::memory_order_relaxed) != Phase::kInRequest) return;
  // The server sets `stopping` and then reads `phase_`. All four accesses are seq_cst, so either it
  // sees this connection idle and ends the wait, or the wait does not begin.
  phase_.store(Phase::kBetweenRequests);
  if (site_.policy.stopping.load()) idle_deadline_ = Deadline::Past();
}

Connection::Next Connection::ServeRequest() {
  Request request(client_);
  Response response(request);
  request.refusal_ = ReadHead(request);
  absl::Status status;
  if (!request.refusal_) status = CallHandler(request, response);
  if (status.ok() && !request.refusal_ && response.state_ != Response::State::kComplete) {
    status = response.Send();
  }
  if (!status.ok() || request.refusal_) HandleFailure(status, request, response);
  Record(request, response);
  return ChooseNext(request, response);
}

Refusal Connection::ReadHead(Request& request) {
  BufferedSocket& wire = client_.wire;
  HeadScanner scanner(site_.policy.options.max_request_line, site_.policy.options.max_head);
  Refusal refusal;
  for (Deadline deadline; !refusal && !scanner.Scan(wire.unread());) {
    if (deadline.is_never()) deadline = site_.policy.head_timeout.FromNow();
    if (const ssize_t size = wire.Fill(deadline); size < 0 && errno == ETIMEDOUT) {
      refusal = {408, "the head did not arrive in time"};
    } else if (size < 0 && errno == ENOMEM) {
      refusal = {503, "there is no memory for the head"};
    } else if (size <= 0) {
      refusal = {400, "the head ended early"};
    }
  }
  if (!refusal) refusal = scanner.refusal();
  if (refusal) {
    std::string_view start = wire.unread().substr(0, kLoggedLineStart);
    start = request.head_.line = TakeLine(start);
    request.head_.method = TakeUntil(start, ' ');
    return refusal;
  }
  const std::string_view head = wire.unread().substr(0, scanner.size());
  wire.Consume(head.size());
  wire.KeepConsumed();
  return request.Parse(head);
}

absl::Status Connection::CallHandler(Request& request, Response& response) {
  if (request.target() == "*") return response.SendStatus(204);
  const Route* route = site_.router.Find(request.path());
  if (route == nullptr) return response.SendStatus(404);
  request.prefix_size_ = route->prefix.size();
  try {
    return route->handler(request, response);
  } catch (const std::exception& exception) {
    return absl::InternalError(Concat("the handler threw: ", exception.what()));
  } catch (...) {
    return absl::InternalError("the handler threw");
  }
}

void Connection::HandleFailure(const absl::Status& failure, Request& request, Response& response) {
  const bool clients_doing =
      request.refusal_ || response.state_ == Response::State::kBroken ||
      (response.state_ == Response::State::kComplete &&
       response.framing_ == Response::Framing::kNone && absl::IsOutOfRange(failure));
  const auto& on_error = site_.policy.options.on_error;
  if (!clients_doing && on_error) on_error(request, failure);
  if (response.state_ != Response::State::kUnsent) return;
  response.Reset();
  const Refusal answer = request.refusal_ ? request.refusal_ : Refusal{500};
  response.SendStatus(answer.status, answer.why).IgnoreError();
}

void Connection::Record(const Request& request, const Response& response) {
  ResponseCounts& counts = site_.counts.local();
  counts.by_class[response.status_ / 100 - 1].fetch_add(1, std::memory_order_relaxed);
  counts.body_bytes.fetch_add(response.body_bytes_, std::memory_order_relaxed);
  if (!site_.log.enabled()) return;
  client_.output.clear();
  AppendLogLine(client_.output, {.client = client_.host,
                                 .time = std::time(nullptr),
                                 .request_line = request.head_.line,
                                 .status = response.status_,
                                 .body_bytes = response.body_bytes_,
                                 .referer = request.fields().Find("Referer").value_or(""),
                                 .user_agent = request.fields().Find("User-Agent").value_or("")});
  site_.log.Add(client_.output);
}

Connection::Next Connection::ChooseNext(Request& request, const Response& response) {
  if (response.state_ != Response::State::kComplete) {
    // Where only the close marks the body's end, an orderly one would pass a part off as the whole.
    const bool shows_short = response.state_ == Response::State::kSending &&
                             response.framing_ != Response::Framing::kUntilClose;
    return shows_short ? Next::kLinger : Next::kReset;
  }
  if (!response.closes_) {
    return !request.refusal_ && (request.body_.done() || request.SkipBody()) ? Next::kKeepAlive
                                                                             : Next::kLinger;
  }
  const bool all_read = !request.refusal_ && request.body_.done() && client_.wire.unread().empty();
  return all_read && !request.head_.keep_alive ? Next::kClose : Next::kLinger;
}

// The socket itself is closed by the destructor, when no other thread can reach it any more.
void Connection::Close(Next how) {
  BufferedSocket& wire = client_.wire;
  if (how == Next::kReset) {
    const linger at_once = {.l_onoff = 1, .l_linger = 0};
    setsockopt(wire.socket().fd(), SOL_SOCKET, SO_LINGER, &at_once, sizeof at_once);
  } else if (how == Next::kLinger) {
    // Input that meets a closed socket draws a reset, which can destroy the response on its way
    // (RFC 9112, section 9.6). So close this direction, and discard input until the client stops.
    wire.socket().Shutdown(SHUT_WR);
    wire.Recycle();
    const CancelScope limit(kLingerTotal);
    do {
      wire.Consume(wire.unread().size());
    } while (wire.Fill(kLingerPause, kLingerRoom) > 0);
  }
}

}  // namespace uk::http::internal
