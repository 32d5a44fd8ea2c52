#include "uk/httpd/request.h"

#include "uk/httpd/internal/client.h"
#include "uk/httpd/internal/protocol/syntax.h"
#include "uk/httpd/internal/protocol/url.h"

namespace uk::http {
namespace {

constexpr internal::Refusal kTooLarge = {413, "the body is over the size limit"};

}  // namespace

internal::Refusal Request::Parse(std::string_view head, std::size_t bytes_behind) {
  if (const internal::Refusal refusal = ParseRequestHead(head, head_)) return refusal;
  if (head_.framing.length > client_.policy.options.max_body) return kTooLarge;
  std::string_view target = head_.target;
  const auto path = internal::NormalizePath(internal::TakeUntil(target, '?'), path_storage_);
  if (!path) return {400, "the path has a bad escape, or climbs above the root"};
  path_ = *path;
  body_ = internal::BodyReader(head_.framing);
  is_followed_ = bytes_behind != 0 && body_.EndsWithin(bytes_behind - 1);
  can_skip_body_.store(body_.EndsWithin(kMaxSkip), std::memory_order_relaxed);
  return {};
}

std::string_view Request::query() const {
  std::string_view rest = head_.target;
  internal::TakeUntil(rest, '?');
  return rest;
}

std::string_view Request::client() const { return client_.Host(); }

std::optional<std::uint64_t> Request::body_length() const {
  if (head_.framing.kind != internal::Framing::kLength) return std::nullopt;
  return head_.framing.length;
}

absl::StatusOr<std::string_view> Request::Read() {
  if (refusal_) return Refuse(refusal_);
  if (head_.expects_continue) {
    const LockGuard lock(interim_mutex_);
    if (!std::exchange(continue_settled_, true) &&
        !client_.wire.Send("HTTP/1.1 100 Continue\r\n\r\n").ok()) {
      return Refuse({400, "the client has gone"});
    }
  }
  std::string_view piece;
  const Deadline deadline = switched_ ? Deadline::Never() : client_.policy.body_timeout.FromNow();
  switch (body_.Read(client_.wire, deadline, piece)) {
    case 0:
      break;
    case ECANCELED:
    case EINTR:
      return absl::CancelledError("reading the request's body was cancelled");
    case EBADMSG:
      return Refuse(body_.refusal());
    case ETIMEDOUT:
      return Refuse({408, "the body did not arrive in time"});
    case ENOMEM:
      can_skip_body_.store(false, std::memory_order_relaxed);
      return absl::ResourceExhaustedError("there is no memory for the request's body");
    default:
      return Refuse({400, "the body ended early"});
  }
  received_ += piece.size();
  if (!switched_ && received_ > client_.policy.options.max_body) return Refuse(kTooLarge);
  can_skip_body_.store(body_.EndsWithin(kMaxSkip), std::memory_order_relaxed);
  return piece;
}

absl::StatusOr<std::string> Request::ReadAll(std::size_t limit) {
  if (body_length() && !body_.EndsWithin(limit)) return Refuse(kTooLarge);
  std::string body;
  for (;;) {
    const absl::StatusOr<std::string_view> piece = Read();
    if (!piece.ok()) return piece.status();
    if (piece->empty()) return body;
    if (piece->size() > limit - body.size()) return Refuse(kTooLarge);
    body += *piece;
  }
}

absl::Status Request::Refuse(internal::Refusal refusal) {
  refusal_ = refusal;
  can_skip_body_.store(false, std::memory_order_relaxed);
  if (refusal.status == 408) return absl::DeadlineExceededError(refusal.why);
  if (refusal.status == 413) return absl::ResourceExhaustedError(refusal.why);
  return absl::InvalidArgumentError(refusal.why);
}

bool Request::SkipBody() {
  while (!body_.done()) {
    if (!Read().ok()) return false;
  }
  return true;
}

bool Request::WithholdContinue() {
  if (!head_.expects_continue) return false;
  const LockGuard lock(interim_mutex_);
  return !std::exchange(continue_settled_, true);
}

}  // namespace uk::http
