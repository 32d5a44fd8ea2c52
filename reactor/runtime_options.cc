#include "uk/reactor/runtime_options.h"

#include <string>

#include "absl/strings/escaping.h"
#include "absl/strings/str_cat.h"

namespace uk {

const char* ToString(Reactor reactor) {
  switch (reactor) {
    case Reactor::kIoUring:
      return "io_uring";
    case Reactor::kEpoll:
      return "epoll";
    case Reactor::kPoll:
      return "poll";
    default:
      return "auto";
  }
}

absl::StatusOr<Reactor> ParseReactor(std::string_view name) {
  for (const Reactor reactor :
       {Reactor::kAuto, Reactor::kIoUring, Reactor::kEpoll, Reactor::kPoll}) {
    if (name == ToString(reactor)) return reactor;
  }
  return absl::InvalidArgumentError(absl::StrCat("\"", absl::CHexEscape(std::string(name)),
                                                 "\" is not auto, io_uring, epoll or poll"));
}

}  // namespace uk
