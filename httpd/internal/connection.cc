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

// How much of a request line the log shows when the head was never complete.
constexpr std::size_t kLoggedLineStart = 256;

constexpr absl::Duration kLingerPause = absl::Seconds(1);
constexpr absl::Duration kLingerTotal = absl::Seconds(30);
constexpr std::size_t kLingerRoom = 16 << 10;

}  // namespace

Connection::Connection(Site& site, Socket socket)
    : site_(site), client_{site.policy, BufferedSocket(std::move(socket), site.policy.buffers)} {
  if (site_.log.enabled()) client_.Host();  // After a reset it would be too late to ask.
}

std::optional<Rest> Connection::TakeTurn(WaitStatus woken) {
  if (woken != WaitStatus::kOk) return std::nullopt;
  // Nothing has said yet that the first request is there.
  const bool first = !std::exchange(has_taken_turn_, true);
  if (first) BeginIdling();
  if (AwaitRequest(first ? Deadline::Past() : idle_deadline_)) {
    if (!ServeArrived()) return std::nullopt;
    BeginIdling();
  } else if (!first || errno != ETIMEDOUT) {
    return std::nullopt;
  }
  return RestUntilReadable(client_.wire, idle_deadline_);
}

void Connection::Serve() {
  for (BeginIdling(); AwaitRequest(idle_deadline_) && ServeArrived(); BeginIdling()) {
    // A kernel thread that can be cancelled hands each wait to a net_vp. So it waits for a request
    // outside the scope, in the kernel itself.
    if (CallerKind() == ThreadKind::kKernel) scope_.reset();
  }
}

void Connection::Finish() {
  if (!scope_) scope_.emplace(canceller_);
  client_.wire.Flush().IgnoreError();  // The client is reset.
}

// Also true if there is no memory to find out, which ReadHead then tells the client.
bool Connection::AwaitRequest(Deadline deadline) {
  const ssize_t size = client_.wire.Fill(deadline);
  if (size == 0) errno = 0;
  return size > 0 || errno == ENOMEM;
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
  const std::string_view rest = wire.unread();
  if (rest == kCrlf) wire.Consume(kCrlf.size());  // Old clients end a body with one.
  const bool has_next = !rest.empty() && rest != kCrlf;
  wire.Recycle();
  return has_next;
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
  const std::string_view input = wire.unread(), head = input.substr(0, scanner.size());
  wire.Consume(head.size());
  wire.KeepConsumed();
  return request.Parse(head, input.size() - head.size());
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
  const auto add = [this](std::atomic<std::uint64_t>& count, std::uint64_t more) {
    constexpr auto kRelaxed = std::memory_order_relaxed;
    site_.counts_are_private ? count.store(count.load(kRelaxed) + more, kRelaxed)
                             : static_cast<void>(count.fetch_add(more, kRelaxed));
  };
  add(counts.by_class[response.status_ / 100 - 1], 1);
  add(counts.body_bytes, response.body_bytes_);
  client_.fields.Clear();
  if (!site_.log.enabled()) return;
  ScratchText line;
  AppendLogLine(line.Edit(), {.client = client_.host,
                              .time = std::time(nullptr),
                              .request_line = request.head_.line,
                              .status = response.status_,
                              .body_bytes = response.body_bytes_,
                              .referer = request.fields().Find("Referer").value_or(""),
                              .user_agent = request.fields().Find("User-Agent").value_or("")});
  site_.log.Add(line.view());
  line.Clear();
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
    if (!wire.SendLast().ok()) return;
    wire.Recycle();
    const CancelScope limit(kLingerTotal);
    do {
      wire.Consume(wire.unread().size());
    } while (wire.Fill(kLingerPause, kLingerRoom) > 0);
  }
}

}  // namespace uk::http::internal
