#include "uk/httpd/testing/message.h"

#include <algorithm>

#include "llhttp.h"
#include "uk/httpd/internal/protocol/chunked.h"
#include "uk/httpd/internal/protocol/head.h"
#include "uk/httpd/internal/protocol/syntax.h"

namespace uk::http::testing {
namespace {

using internal::Framing;
using internal::Refusal;

Message Refused(Refusal refusal) {
  return {.verdict = Message::kRefused, .refusal = refusal.status, .why = refusal.why};
}

// Each piece is a block of its own, so that AddressSanitizer sees a read past either end.
std::vector<char> Copy(std::string_view text) { return {text.begin(), text.end()}; }

Message AddChunkedBody(Message message, std::string_view wire, size_t step) {
  internal::ChunkedDecoder decoder;
  for (size_t arrived = message.size; !decoder.done();) {
    if (arrived == wire.size()) return {};
    arrived = std::min(wire.size(), arrived + step);
    std::vector<char> input = Copy(wire.substr(message.size, arrived - message.size));
    const auto [consumed, data] = decoder.Decode(input);
    if (decoder.refusal()) return Refused(decoder.refusal());
    message.body += data;
    message.size += consumed;
  }
  return message;
}

Message AddBody(Message message, Framing framing, std::string_view wire, size_t step) {
  if (framing.kind == Framing::kChunked) return AddChunkedBody(std::move(message), wire, step);
  if (framing.kind == Framing::kUntilClose) framing.length = wire.size() - message.size;
  message.body = wire.substr(message.size, framing.length);
  message.size += framing.length;
  return message.size <= wire.size() ? message : Message();
}

struct Llhttp {
  static Llhttp& Of(llhttp_t* parser) { return *static_cast<Llhttp*>(parser->data); }

  Message message;
  std::pair<std::string, std::string> field;
  bool in_body = false;
};

llhttp_settings_t LlhttpSettings() {
  llhttp_settings_t settings;
  llhttp_settings_init(&settings);
  settings.on_url = [](llhttp_t* parser, const char* at, size_t size) {
    Llhttp::Of(parser).message.target.append(at, size);
    return 0;
  };
  settings.on_header_field = [](llhttp_t* parser, const char* at, size_t size) {
    Llhttp::Of(parser).field.first.append(at, size);
    return 0;
  };
  settings.on_header_value = [](llhttp_t* parser, const char* at, size_t size) {
    Llhttp::Of(parser).field.second.append(at, size);
    return 0;
  };
  settings.on_header_value_complete = [](llhttp_t* parser) {
    Llhttp& state = Llhttp::Of(parser);
    const auto [name, value] = std::exchange(state.field, {});
    if (!state.in_body) state.message.fields.emplace_back(name, internal::TrimSpace(value));
    return 0;
  };
  settings.on_headers_complete = [](llhttp_t* parser) {
    Llhttp& state = Llhttp::Of(parser);
    state.in_body = true;
    state.message.keep_alive = llhttp_should_keep_alive(parser) != 0;
    if (parser->type == HTTP_REQUEST) {
      state.message.method = llhttp_method_name(static_cast<llhttp_method_t>(parser->method));
      return 0;
    }
    // This version leaves it to its caller to say that these have no body.
    state.message.status = parser->status_code;
    return internal::IsBodiless(parser->status_code) ? 1 : 0;
  };
  settings.on_body = [](llhttp_t* parser, const char* at, size_t size) {
    Llhttp::Of(parser).message.body.append(at, size);
    return 0;
  };
  settings.on_message_complete = [](llhttp_t* parser) -> int {
    Llhttp::Of(parser).message.verdict = Message::kAccepted;
    return HPE_PAUSED;
  };
  return settings;
}

}  // namespace

Message ParseWithOurs(Kind kind, std::string_view wire, size_t step) {
  internal::HeadScanner scanner(256, 1024);
  std::vector<char> input;
  while (!scanner.Scan({input.data(), input.size()})) {
    if (input.size() == wire.size()) return {};
    input = Copy(wire.substr(0, input.size() + step));
  }
  if (scanner.refusal()) return Refused(scanner.refusal());
  input = Copy(wire.substr(0, scanner.size()));
  const std::string_view text(input.data(), input.size());

  Message message{.verdict = Message::kAccepted, .size = text.size()};
  const auto finish = [&](const auto& head) {
    for (const Field& field : head.fields) message.fields.emplace_back(field.name, field.value);
    message.keep_alive = head.keep_alive;
    return AddBody(std::move(message), head.framing, wire, step);
  };
  if (kind == Kind::kRequest) {
    internal::RequestHead head;
    if (const Refusal refusal = ParseRequestHead(text, head)) return Refused(refusal);
    message.method = head.method;
    message.target = head.target;
    return finish(head);
  }
  internal::ResponseHead head;
  if (const Refusal refusal = ParseResponseHead(text, false, head)) return Refused(refusal);
  message.status = head.status;
  return finish(head);
}

Message ParseWithLlhttp(Kind kind, std::string_view wire) {
  static const llhttp_settings_t settings = LlhttpSettings();
  Llhttp state;
  llhttp_t parser;
  llhttp_init(&parser, kind == Kind::kRequest ? HTTP_REQUEST : HTTP_RESPONSE, &settings);
  parser.data = &state;
  const llhttp_errno_t error = llhttp_execute(&parser, wire.data(), wire.size());
  if (error == HPE_OK) {
    llhttp_finish(&parser);
    state.message.size = wire.size();
  } else if (error == HPE_PAUSED) {
    state.message.size = llhttp_get_error_pos(&parser) - wire.data();
  } else {
    return {.verdict = Message::kRefused,
            .why = internal::Concat(llhttp_errno_name(error), ": ", parser.reason)};
  }
  return state.message.verdict == Message::kAccepted ? state.message : Message();
}

}  // namespace uk::http::testing
