#include "uk/httpd/proxy.h"

#include <algorithm>
#include <memory>
#include <vector>

#include "uk/httpd/internal/body_reader.h"
#include "uk/httpd/internal/forwarding.h"
#include "uk/httpd/internal/protocol/syntax.h"
#include "uk/httpd/internal/protocol/url.h"
#include "uk/httpd/internal/upload.h"
#include "uk/httpd/internal/upstream_pool.h"

namespace uk::http {
namespace internal {
namespace {

// A body up to this size goes with its head, from memory, so the request can be sent again.
constexpr std::size_t kMaxHeldBody = 16 << 10;
constexpr std::size_t kUsualHead = 1000;
constexpr std::size_t kUsualAnswer = 16 << 10;
constexpr std::size_t kMaxResponseHead = 64 << 10;
constexpr int kMaxInterimResponses = 100;

constexpr Refusal kClosed = {502, "the upstream closed the connection without an answer"};
constexpr Refusal kMalformed = {502, "the upstream's answer is malformed"};
constexpr Refusal kSlow = {504, "the upstream did not answer in time"};
constexpr Refusal kExhausted = {503, "descriptors or memory have run out"};

bool IsIdempotent(std::string_view method) {
  return method == "GET" || method == "HEAD" || method == "OPTIONS" || method == "PUT" ||
         method == "DELETE" || method == "TRACE";
}

bool HoldsBody(const Request& request) {
  return request.body_length() && *request.body_length() <= kMaxHeldBody;
}

// One request and its answer, over one upstream connection.
class Relay {
 public:
  Relay(Request& request, Response& response, BufferedSocket& upstream,
        const CoarseTimeout& timeout)
      : request_(request), response_(response), upstream_(upstream), timeout_(timeout) {}

  // Sends the request, and waits for the head of the final response.
  Refusal Ask(std::string_view message) {
    if (!upstream_.SendSoon(message).ok()) return errno == ETIMEDOUT ? kSlow : kClosed;
    if (!HoldsBody(request_)) {
      const auto kind = request_.body_length() ? Upload::Kind::kLength : Upload::Kind::kChunked;
      if (!upload_.Start(kind, request_, upstream_).ok()) return kExhausted;
    }
    for (int i = 0; i < kMaxInterimResponses; ++i) {
      if (const Refusal refusal = ReadHead()) return refusal;
      if (head_.status >= 200) return {};
      if (head_.status == 101) {
        return RequestedUpgrade(request_) && head_.fields.Find("Upgrade") ? Refusal{} : kMalformed;
      }
      if (head_.status != 100) PassInterim();
    }
    return kMalformed;
  }

  // Passes on the response whose head Ask has read.
  absl::Status Answer() {
    const bool switches = head_.status == 101;
    BodyReader body(switches ? Framing{.kind = Framing::kUntilClose} : head_.framing);
    std::string_view piece = body.Take(upstream_);  // To go in one packet with the head.
    if (body.refusal()) return response_.SendStatus(kMalformed.status, kMalformed.why);
    if (absl::Status status = PassHead(); !status.ok()) return status;
    while (!body.done()) {
      if (absl::Status status = response_.Write(piece); !status.ok()) return status;
      int error = 0;
      do {
        error = body.Read(upstream_, timeout_.FromNow(), piece);
      } while (ShouldWaitOn(error));
      if (error != 0 || upload_.failed())
        return absl::UnavailableError("the upstream's body broke off");
    }
    // With no length set, Send would claim that the body which a HEAD leaves out is empty.
    const bool length_unknown = request_.method() == "HEAD" && !head_.content_length && !switches;
    absl::Status status = length_unknown ? response_.Write({}) : response_.Send(piece);
    if (switches && status.ok()) upload_.AwaitEnd(timeout_);
    reusable_ = upload_.Stop() && head_.keep_alive && !switches;
    return status;
  }

  bool heard_anything() const { return heard_anything_; }
  bool client_failed() const { return upload_.failed(); }
  bool reusable() const { return reusable_; }

 private:
  bool ShouldWaitOn(int error) {
    return error == ETIMEDOUT && upload_.KeepsAlive() && CheckCancelled() == WaitStatus::kOk;
  }

  Refusal ReadHead() {
    HeadScanner scanner(kMaxResponseHead, kMaxResponseHead);
    for (Deadline deadline = timeout_.FromNow(); !scanner.Scan(upstream_.unread());) {
      const ssize_t size = upstream_.Fill(deadline, kUsualAnswer);
      if (size > 0) {
        heard_anything_ = true;
      } else if (size < 0 && ShouldWaitOn(errno)) {
        deadline = timeout_.FromNow();
      } else if (size < 0 && errno == ENOMEM) {
        return kExhausted;
      } else {
        return size < 0 && (errno == ETIMEDOUT || errno == ECANCELED) ? kSlow : kClosed;
      }
    }
    head_ = {};
    const std::string_view text = upstream_.unread().substr(0, scanner.size());
    if (scanner.refusal() || ParseResponseHead(text, request_.method() == "HEAD", head_)) {
      return kMalformed;
    }
    upstream_.Consume(text.size());
    return {};
  }

  void PassInterim() {
    const EndToEndFilter filter(head_.fields);
    std::vector<Field> fields;
    for (const Field& field : head_.fields) {
      if (filter.Passes(field.name)) fields.push_back(field);
    }
    response_.SendInterim(head_.status, fields).IgnoreError();  // The next send fails too.
  }

  absl::Status PassHead() {
    const EndToEndFilter filter(head_.fields);
    for (const auto [name, value] : head_.fields) {
      if (filter.Passes(name)) response_.AddField(name, value);
    }
    response_.AddField("Via", ViaEntry(head_.minor_version));
    if (head_.status == 101) {
      const absl::Status status = response_.SwitchProtocols(*head_.fields.Find("Upgrade"));
      return status.ok() ? upload_.Start(Upload::Kind::kTunnel, request_, upstream_) : status;
    }
    response_.SetStatus(head_.status);
    if (head_.content_length) response_.SetLength(*head_.content_length);
    return absl::OkStatus();
  }

  Request& request_;
  Response& response_;
  BufferedSocket& upstream_;
  const CoarseTimeout& timeout_;
  ResponseHead head_;  // Its fields last until the body is read.
  bool heard_anything_ = false;
  bool reusable_ = false;
  Upload upload_;
};

class Proxy {
 public:
  Proxy(std::string_view authority, std::string address, const ProxyOptions& options)
      : authority_(authority),
        timeout_(options.timeout),
        pool_(std::move(address), options.timeout, options.max_idle) {}

  absl::Status Serve(Request& request, Response& response) {
    if (!StaysUnderPrefix(request)) return response.SendStatus(400, "the path is ambiguous");
    if (IsLooping(request)) return response.SendStatus(508);
    if (ForwardsLeft(request) == 0) {
      response.AddField("Allow", "OPTIONS");  // All that this gateway answers by itself.
      return response.SendStatus(request.method() == "OPTIONS" ? 204 : 405);
    }
    std::string message;
    message.reserve(kUsualHead);
    AppendUpstreamHead(message, request, authority_);
    if (request.body_length() != 0 && HoldsBody(request)) {
      const absl::StatusOr<std::string> body = request.ReadAll(kMaxHeldBody);
      if (!body.ok()) return body.status();
      message += *body;
    }
    return Forward(request, response, message);
  }

 private:
  absl::Status Forward(Request& request, Response& response, std::string_view message) {
    std::unique_ptr<Upstream> upstream = pool_.TakeIdle();
    // The upstream may close a pooled connection just as the request sets out.
    bool may_retry = upstream != nullptr && HoldsBody(request) && IsIdempotent(request.method());
    for (;; may_retry = false, upstream = nullptr) {
      if (upstream == nullptr) {
        absl::StatusOr<std::unique_ptr<Upstream>> connected = pool_.Connect();
        if (!connected.ok()) return Fail(response, ExplainConnectError(connected.status()));
        upstream = *std::move(connected);
      }
      Relay relay(request, response, upstream->wire, timeout_);
      const Refusal refusal = relay.Ask(message);
      if (!refusal) {
        absl::Status status = relay.Answer();
        if (relay.reusable()) pool_.PutBack(std::move(upstream));
        return status;
      }
      if (relay.client_failed()) return absl::AbortedError("the request's body broke off");
      if (!may_retry || relay.heard_anything() || refusal.status != kClosed.status) {
        return Fail(response, refusal);
      }
    }
  }

  // The status's own text names the upstream, which is not the client's business.
  static Refusal ExplainConnectError(const absl::Status& status) {
    if (absl::IsDeadlineExceeded(status) || absl::IsCancelled(status)) return kSlow;
    if (absl::IsResourceExhausted(status)) return kExhausted;
    if (absl::IsNotFound(status)) return {502, "the upstream's name is unknown"};
    return {502, "the upstream cannot be reached"};
  }

  static absl::Status Fail(Response& response, Refusal refusal) {
    return response.SendStatus(refusal.status, refusal.why);
  }

  const std::string authority_;
  const CoarseTimeout timeout_;
  UpstreamPool pool_;
};

}  // namespace
}  // namespace internal

absl::StatusOr<Handler> ProxyHandler(std::string_view url, const ProxyOptions& options) {
  const auto mistake = [url](std::string_view what) {
    return absl::InvalidArgumentError(internal::Concat("cannot proxy to '", url, "': ", what));
  };
  if (options.timeout <= absl::ZeroDuration())
    return mistake("the timeout must be longer than zero");
  std::string_view text = url;
  if (!internal::TakePrefixIgnoreCase(text, "http://"))
    return mistake("it must start with http://");
  if (text.ends_with('/')) text.remove_suffix(1);
  const std::optional<internal::Authority> authority = internal::ParseAuthority(text);
  if (!authority) return mistake("it must be http://HOST:PORT, with no path");
  const std::uint64_t port = internal::ParseNumber(authority->port).value_or(80);
  if (port == 0 || port > 65535) return mistake("the port must be from 1 to 65535");
  const bool bracketed = text.starts_with('[');
  std::string address = internal::Concat(bracketed ? "[" : "", authority->host,
                                         bracketed ? "]:" : ":", internal::Digits(port));
  return [proxy = std::make_shared<internal::Proxy>(text, std::move(address), options)](
             Request& request, Response& response) { return proxy->Serve(request, response); };
}

}  // namespace uk::http
