#include "uk/syscalls/testing/differential/script.h"

#include "absl/strings/str_cat.h"

namespace uk::test::differential {
namespace {

#define UK_NAME(name) #name,
constexpr const char* kKinds[] = {UK_DIFFERENTIAL_KINDS(UK_NAME)};
constexpr const char* kVerbs[] = {UK_DIFFERENTIAL_VERBS(UK_NAME)};
constexpr const char* kFlaws[] = {UK_DIFFERENTIAL_FLAWS(UK_NAME)};
#undef UK_NAME

}  // namespace

std::string ToString(Kind kind) { return kKinds[static_cast<int>(kind)]; }

std::string ToString(const Action& action) {
  std::string text = kVerbs[static_cast<int>(action.verb)];
  if (action.size != 0) absl::StrAppend(&text, " size=", action.size);
  if (action.flags != 0) absl::StrAppend(&text, " flags=0x", absl::Hex(action.flags));
  if (action.offset != 0) absl::StrAppend(&text, " offset=", action.offset);
  if (action.pieces != 1) absl::StrAppend(&text, " pieces=", action.pieces);
  if (action.addressed) text += " addressed";
  if (action.with_descriptor) text += " with_descriptor";
  if (action.flaw != Flaw::kNone) {
    absl::StrAppend(&text, " flaw=", kFlaws[static_cast<int>(action.flaw)]);
  }
  return text;
}

}  // namespace uk::test::differential
