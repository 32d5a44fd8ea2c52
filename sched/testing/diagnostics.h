// For tests of the thread dump and the watchdog: ways to hold a cpu_vp up, and to read the reports.

#ifndef UK_SCHED_TESTING_DIAGNOSTICS_H_
#define UK_SCHED_TESTING_DIAGNOSTICS_H_

#include <gtest/gtest.h>
#include <poll.h>
#include <sched.h>
#include <unistd.h>

#include <atomic>
#include <string>

#include "absl/strings/match.h"
#include "absl/strings/str_split.h"
#include "uk/sched/thread_dump.h"
#include "uk/sync/deadline.h"
#include "uk/sync/testing/scale.h"

namespace uk::test {

// A pipe whose reads block the kernel thread.
class BlockingPipe {
 public:
  BlockingPipe() { EXPECT_EQ(pipe(ends_), 0); }
  ~BlockingPipe() {
    for (const int end : ends_) close(end);
  }

  int read_end() const { return ends_[0]; }
  int write_end() const { return ends_[1]; }
  void WriteByte() const { EXPECT_EQ(write(ends_[1], "x", 1), 1); }
  void BlockForByte() const { EXPECT_EQ(ReadUntil("x"), "x"); }

  std::string ReadUntil(const char* wanted) const {
    // ThreadSanitizer holds signals back during a read, but not during a poll.
    pollfd readable{.fd = ends_[0], .events = POLLIN};
    while (kSanitized && poll(&readable, 1, -1) != 1) {
    }
    std::string text;
    for (char byte = 0; !absl::EndsWith(text, wanted) && read(ends_[0], &byte, 1) == 1;) {
      text += byte;
    }
    return text;
  }

 private:
  int ends_[2] = {};
};

class CapturedStderr : public BlockingPipe {
 public:
  CapturedStderr() { dup2(write_end(), STDERR_FILENO); }
  ~CapturedStderr() {
    dup2(original_, STDERR_FILENO);
    close(original_);
  }

 private:
  const int original_ = dup(STDERR_FILENO);
};

[[gnu::noinline]] inline void Crunch(const std::atomic<bool>& done) {
  while (!done) {
  }
}

// The entry of `dump` that contains `text`.
inline std::string EntryWith(const std::string& dump, const std::string& text) {
  for (const absl::string_view entry : absl::StrSplit(dump, "\n\n")) {
    if (absl::StrContains(entry, text)) return std::string(entry);
  }
  return "no entry has " + text;
}

inline std::string DumpOnceItHas(const std::string& text) {
  for (const Deadline give_up = absl::Seconds(20);; sched_yield()) {
    std::string dump = DumpThreads();
    if (absl::StrContains(dump, text) || give_up.HasPassed()) return dump;
  }
}

}  // namespace uk::test

#endif  // UK_SCHED_TESTING_DIAGNOSTICS_H_
