#include "uk/syscalls/testing/differential/player.h"

#include <unistd.h>

#include <atomic>
#include <cstring>
#include <optional>
#include <span>
#include <thread>

#include "absl/strings/str_cat.h"
#include "uk/arch/internal/interface.h"
#include "uk/reactor/testing/user_threads.h"
#include "uk/sync/cancel_scope.h"
#include "uk/syscalls/testing/blocked_signals.h"
#include "uk/syscalls/testing/differential/stillness.h"

namespace uk::test::differential {
namespace {

enum class Phase { kBefore, kInCall, kAfter };

// The peer's part in one call, on a kernel thread of its own. Returns how many releases it made.
std::size_t Release(const Action& call, std::span<const Action> releases, Channel& channel,
                    const std::atomic<Phase>& phase) {
  const Deadline give_up = 2 * kPatience;
  const auto goes_on = [&] {
    if (give_up.HasPassed()) {
      internal::Fatal("nothing ends %s on %s", ToString(call).c_str(),
                      ToString(channel.kind()).c_str());
    }
    usleep(20);
    return phase != Phase::kAfter;
  };
  std::size_t made = 0;
  for (const Action& release : releases) {
    while (phase != Phase::kInCall || !OthersAreAsleep() || phase != Phase::kInCall) {
      if (!goes_on()) return made;
    }
    ++made;
    // The call may fill the channel again and again.
    do {
      channel.Act(release, /*is_being_read=*/Receives(call.verb));
    } while (Sends(call.verb) && release.verb == Verb::kPeerDrains && goes_on());
  }
  while (goes_on()) continue;
  return made;
}

class Player {
 public:
  Player(const Script& script, Api api) : channel_(script.kind, script.variant), api_(api) {}

  Record Play(const Step& step, std::size_t releases) {
    if (!IsCall(step.action.verb)) return {Happen(step.action)};
    return Call(step.action, std::span(step.releases).first(releases));
  }

  std::string Happen(const Action& event) {
    channel_.Act(event);
    BlockedSignals::Take();  // The peer's.
    return event.verb == Verb::kPeerDrains ? Digest(channel_.TakeDrained()) : "";
  }

 private:
  Record Call(const Action& call, std::span<const Action> releases) {
    const bool is_vague =
        Sends(call.verb) && call.size == kHuge && HasVagueCapacity(channel_.kind());
    const std::string earlier = is_vague ? Happen({Verb::kPeerDrains}) : "";
    Invocation invocation(call, channel_);
    Record record = Run(invocation, call, releases);
    const std::string effects = invocation.TakeEffects();
    const long result = invocation.result();
    const Verb last = record.releases == 0 ? call.verb : releases[record.releases - 1].verb;
    if (is_vague || (Sends(call.verb) && last == Verb::kPeerDrains))
      channel_.Act({Verb::kPeerDrains});

    if (is_vague && result > 0) {
      const bool arrived = channel_.TakeDrained() == invocation.Sent() || !channel_.has_peer();
      absl::StrAppend(&record.outcome, " ", result == kHuge ? "all" : "some",
                      arrived ? "" : ", not as sent", effects, " after ", earlier);
    } else if (IsTerminal(channel_.kind()) && last == Verb::kPeerCloses &&
               (result <= 0 || call.verb == Verb::kPoll)) {
      record.outcome +=
          " hung up";  // The kernel does so in two steps, and wakes the call at the first.
    } else {
      absl::StrAppend(
          &record.outcome, " ",
          result < 0 ? strerrorname_np(static_cast<int>(-result)) : std::to_string(result),
          effects);
    }
    return record;
  }

  // The outcome has only the signals so far.
  Record Run(Invocation& invocation, const Action& call, std::span<const Action> releases) {
    Record record;
    std::atomic<Phase> phase = Phase::kBefore;
    std::jthread peer;
    if (!releases.empty()) {
      peer = std::jthread([&] { record.releases = Release(call, releases, channel_, phase); });
    }
    const Deadline patience = kPatience;
    {
      std::optional<CancelScope> scope;
      if (api_ != Api::kKernel) scope.emplace(patience);
      phase = Phase::kInCall;
      invocation.Run(api_);
      phase = Phase::kAfter;
    }
    while (const int signal = BlockedSignals::Take())
      absl::StrAppend(&record.outcome, " SIG", sigabbrev_np(signal));
    // A call that reaches its deadline tries once more, so only the clock shows a lost wake-up.
    if (patience.HasPassed()) record.outcome += " stuck";
    if (peer.joinable()) peer.join();
    channel_.Settle();
    return record;
  }

  Channel channel_;
  const Api api_;
};

Transcript Play(const Script& script, Api api, const Transcript* expected) {
  Player player(script, api);
  Transcript transcript;
  for (const Step& step : script.steps) {
    const Record* const wanted = expected != nullptr ? &(*expected)[transcript.size()] : nullptr;
    transcript.push_back(
        player.Play(step, wanted != nullptr ? wanted->releases : step.releases.size()));
    if (wanted != nullptr && transcript.back() != *wanted) return transcript;
  }
  transcript.push_back({player.Happen({Verb::kPeerDrains})});
  return transcript;
}

}  // namespace

Transcript PlayOnKernel(const Script& script) { return Play(script, Api::kKernel, nullptr); }

Transcript PlayAgainst(const Transcript& expected, const Script& script, Api api) {
  return Play(script, api, &expected);
}

std::string Describe(const Script& script, const Transcript& expected, const Transcript& got) {
  std::string text =
      absl::StrCat("on ", ToString(script.kind), ", variant ", script.variant, ":\n");
  for (std::size_t i = 0; i < got.size(); ++i) {
    const Step step = i < script.steps.size() ? script.steps[i] : Step{{Verb::kPeerDrains}, {}};
    absl::StrAppend(&text, "  ", ToString(step.action));
    for (std::size_t j = 0; j < expected[i].releases; ++j) {
      absl::StrAppend(&text, " [blocks; ", ToString(step.releases[j]), "]");
    }
    absl::StrAppend(&text, expected[i].outcome.empty() ? "" : " ->", expected[i].outcome, "\n");
    if (got[i] == expected[i]) continue;
    absl::StrAppend(&text, "  BUT here, after ", got[i].releases, " releases ->", got[i].outcome,
                    "\n");
  }
  return text;
}

}  // namespace uk::test::differential
