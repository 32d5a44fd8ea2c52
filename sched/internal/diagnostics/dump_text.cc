// The text of a thread dump.

#include <algorithm>
#include <map>
#include <tuple>
#include <unordered_map>

#include "absl/strings/escaping.h"
#include "absl/strings/str_cat.h"
#include "uk/sched/internal/diagnostics/snapshot.h"

namespace uk::internal {
namespace {

using State = ThreadSnapshot::State;
using Entry = std::vector<const ThreadSnapshot*>;

constexpr std::size_t kNamesInSummary = 4;

std::string Count(std::size_t count, const char* noun) {
  return absl::StrCat(count, " ", noun, count == 1 ? "" : "s");
}

std::string StateOf(const ThreadSnapshot& thread) {
  switch (thread.state) {
    case State::kRunning:
      return "running";
    case State::kReady:
      return "ready";
    case State::kParked:
      return absl::StrCat("parked in ", thread.wait.what);
    case State::kResting:
      return absl::StrCat("resting until ", thread.wait.what);
    case State::kStackless:
      return "woken from a rest, with no memory for a stack";
    case State::kUnstarted:
      return "not started";
    case State::kSuspended:
      return "suspended";
    case State::kUnknown:
      break;
  }
  return "in an unknown state";
}

std::string Label(const ThreadSnapshot& thread) {
  return absl::StrCat(QuoteName(thread.name.data()), " #", thread.id);
}

// Within a state, the rare stacks come first: they are the ones that explain a hang.
std::vector<Entry> Group(const std::vector<ThreadSnapshot>& threads) {
  std::map<std::tuple<State, const void*, std::string_view>, Entry> by_key;
  for (const ThreadSnapshot& thread : threads) {
    by_key[{thread.state, thread.frames.data(), thread.wait.what}].push_back(&thread);
  }
  std::vector<Entry> entries;
  entries.reserve(by_key.size());
  for (auto& [key, entry] : by_key) {
    std::sort(entry.begin(), entry.end(), [](auto* a, auto* b) { return a->id < b->id; });
    entries.push_back(std::move(entry));
  }
  std::sort(entries.begin(), entries.end(), [](const Entry& a, const Entry& b) {
    return std::tuple(a[0]->state, a.size(), a[0]->id) <
           std::tuple(b[0]->state, b.size(), b[0]->id);
  });
  return entries;
}

std::string Summary(std::span<const ThreadSnapshot* const> rest) {
  std::map<std::string_view, std::size_t> counts;
  for (const ThreadSnapshot* thread : rest) ++counts[thread->name.data()];
  std::vector<std::pair<std::string_view, std::size_t>> names(counts.begin(), counts.end());
  std::stable_sort(names.begin(), names.end(), [](auto a, auto b) { return a.second > b.second; });
  std::string text = absl::StrCat("  and ", rest.size(), " more:");
  for (std::size_t i = 0; i < std::min(names.size(), kNamesInSummary); ++i) {
    absl::StrAppend(&text, i == 0 ? " " : ", ", names[i].second, " ", QuoteName(names[i].first));
  }
  return text + (names.size() > kNamesInSummary ? ", ...\n" : "\n");
}

class Writer {
 public:
  explicit Writer(const Snapshot& snapshot) : snapshot_(snapshot) {
    for (const ThreadSnapshot& thread : snapshot.threads) {
      if (thread.blocker != 0) blockers_[thread.blocker] = nullptr;
    }
    for (const ThreadSnapshot& thread : snapshot.threads) {
      if (auto found = blockers_.find(thread.id); found != blockers_.end()) {
        found->second = &thread;
      }
    }
  }

  std::string Heading() const {
    std::string text = absl::StrCat("ukthreads: ", Count(snapshot_.threads.size(), "thread"),
                                    " on ", Count(snapshot_.cpu_vps, "cpu_vp"), "\n");
    if (snapshot_.silent_cpu_vps > 0) {
      absl::StrAppend(&text, Count(snapshot_.silent_cpu_vps, "cpu_vp"),
                      " did not answer: SIGURG is blocked, or a kernel call is uninterruptible\n");
    }
    return text;
  }

  std::string Line(const ThreadSnapshot& thread) const {
    std::string text = absl::StrCat("  ", Label(thread), " on cpu_vp ", thread.cpu_vp);
    if (snapshot_.schedulers > 1) absl::StrAppend(&text, " of scheduler ", thread.scheduler);
    const Wait& wait = thread.wait;
    const ThreadSnapshot* const blocker =
        thread.blocker != 0 ? blockers_.at(thread.blocker) : nullptr;
    if (wait.fd >= 0) {
      absl::StrAppend(&text, ", descriptor ", wait.fd);
    } else if (blocker != nullptr && blocker->slot == wait.object) {
      absl::StrAppend(&text, ", joins ", Label(*blocker));
    } else if (wait.object != nullptr) {
      absl::StrAppend(&text, ", waits on 0x", absl::Hex(wait.object));
      if (blocker != nullptr) absl::StrAppend(&text, " held by ", Label(*blocker));
    }
    if (!wait.deadline.is_never()) {
      const absl::Duration left =
          absl::Trunc(wait.deadline - snapshot_.time, absl::Microseconds(1));
      absl::StrAppend(&text, ", ", absl::FormatDuration(absl::AbsDuration(left)),
                      left < absl::ZeroDuration() ? " overdue" : " left");
    }
    return text + "\n";
  }

 private:
  const Snapshot& snapshot_;
  std::unordered_map<std::uint64_t, const ThreadSnapshot*> blockers_;
};

}  // namespace

std::string QuoteName(std::string_view name) {
  if (name.empty()) return "unnamed";
  return absl::StrCat("\"", absl::CHexEscape({name.data(), name.size()}), "\"");
}

std::string Describe(const Snapshot& snapshot, const ThreadDumpOptions& options) {
  const Writer writer(snapshot);
  Symbolizer symbolizer;
  std::string text = writer.Heading();
  for (const Entry& entry : Group(snapshot.threads)) {
    absl::StrAppend(&text, "\n", Count(entry.size(), "thread"), " ", StateOf(*entry[0]), "\n");
    const std::size_t listed = std::min(entry.size(), options.threads_per_entry);
    for (std::size_t i = 0; i < listed; ++i) text += writer.Line(*entry[i]);
    if (listed < entry.size()) text += Summary(std::span(entry).subspan(listed));
    text += symbolizer.Describe(entry[0]->frames);
  }
  return text;
}

}  // namespace uk::internal
