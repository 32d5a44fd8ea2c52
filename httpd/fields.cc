#include "uk/httpd/fields.h"

#include "uk/httpd/internal/protocol/syntax.h"

namespace uk::http {

Fields::Iterator& Fields::Iterator::operator++() {
  if (rest_.empty()) {
    field_ = {};
    return *this;
  }
  std::string_view line = internal::TakeLine(rest_);
  field_.name = internal::TakeUntil(line, ':');
  field_.value = internal::TrimSpace(line);
  return *this;
}

std::optional<std::string_view> Fields::Find(std::string_view name) const {
  for (const Field& field : *this) {
    if (internal::EqualsIgnoreCase(field.name, name)) return field.value;
  }
  return std::nullopt;
}

bool Fields::Lists(std::string_view name, std::string_view element) const {
  for (Field field : *this) {
    if (!internal::EqualsIgnoreCase(field.name, name)) continue;
    while (!field.value.empty()) {
      if (internal::EqualsIgnoreCase(internal::TakeElement(field.value), element)) return true;
    }
  }
  return false;
}

}  // namespace uk::http
