// Taking a backtrace, and turning it into text.

#ifndef UK_SCHED_INTERNAL_BASE_BACKTRACE_H_
#define UK_SCHED_INTERNAL_BASE_BACKTRACE_H_

#include <array>
#include <cstddef>
#include <map>
#include <span>
#include <string>

namespace uk::internal {

// Return addresses, innermost first.
using Frames = std::span<void* const>;

struct Backtrace {
  static constexpr std::size_t kMaxFrames = 64;

  Frames frames() const { return {addresses.data(), size}; }

  // Starts at the caller or, in a signal handler, at the code that the signal interrupted. It takes
  // no lock and does not allocate.
  void Take(bool in_signal_handler);

  std::array<void*, kMaxFrames> addresses{};
  std::size_t size = 0;
};

// Remembers the addresses that it has looked up, since each takes a pass over a symbol table.
class Symbolizer {
 public:
  // One indented line for each frame that is of interest.
  std::string Describe(Frames frames);

 private:
  const std::string& LineFor(void* frame);

  std::map<void*, std::string> known_;
};

}  // namespace uk::internal

#endif  // UK_SCHED_INTERNAL_BASE_BACKTRACE_H_
