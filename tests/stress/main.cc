// Runs rounds of mixed workloads, each on a runtime of its own, until the time is up.
//
//   stress [--seconds=N] [--rounds=N] [--seed=N] [--same_seed] [--plant=hang|leak]
//
// A round's seed fixes its runtime, its workloads and how often system calls fail. The kernel still
// decides the interleaving, so a failure may take many rounds of --same_seed to come again.

#include <fcntl.h>
#include <unistd.h>

#include <cstdio>
#include <cstdlib>
#include <filesystem>
#include <limits>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "uk/tests/stress/faults.h"
#include "uk/tests/stress/round.h"
#include "uk/ukthreads.h"

namespace uk::test {
namespace {

struct Settings {
  std::uint64_t seconds = 10;
  std::uint64_t rounds = std::numeric_limits<std::uint64_t>::max();
  std::uint64_t seed = 1;
  bool same_seed = false;
  bool plants_hang = false;
  bool plants_leak = false;
};

Settings Parse(std::span<char*> arguments) {
  Settings settings;
  for (const std::string argument : arguments) {
    const auto number = [&](const std::string& name, std::uint64_t& value) {
      return argument.starts_with(name) && absl::SimpleAtoi(argument.substr(name.size()), &value);
    };
    const auto flag = [&](const char* name, bool& value) {
      value |= argument == name;
      return argument == name;
    };
    if (!number("--seconds=", settings.seconds) && !number("--rounds=", settings.rounds) &&
        !number("--seed=", settings.seed) && !flag("--same_seed", settings.same_seed) &&
        !flag("--plant=hang", settings.plants_hang) &&
        !flag("--plant=leak", settings.plants_leak)) {
      std::fprintf(stderr, "stress: bad argument '%s'; see tests/stress/main.cc\n",
                   argument.c_str());
      std::exit(2);
    }
  }
  return settings;
}

std::int64_t CountEntries(const char* folder) {
  return std::distance(std::filesystem::directory_iterator(folder), {});
}

RuntimeOptions ChooseOptions(std::uint64_t seed, Random& random) {
  static const bool has_ring = Runtime::Start({.cpu_vps = 1, .reactor = Reactor::kIoUring}).ok();
  const Reactor reactors[] = {Reactor::kPoll, has_ring ? Reactor::kIoUring : Reactor::kEpoll,
                              Reactor::kEpoll};
  const int cpu_vps[] = {1, 2, 3, 4 * std::min(DefaultCpuVpCount(), 16)};
  const bool dedicated = random.OneIn(3);
  return {.cpu_vps = cpu_vps[random.Below(4)],
          .offload_threads = 1 + random.Below(4),
          .reactor = reactors[seed % 3],
          .ring_entries = random.OneIn(2) ? 8 : 512,
          .net_vps = dedicated ? random.Below(3) : 0,
          .io_vps = dedicated ? random.Below(3) : 0,
          .wait_vps = dedicated ? random.Below(3) : 0,
          .spin = Spin::All(random.OneIn(4) ? random.Below(4) : 0)};
}

void RunWorkloads(Actor& leader, const Settings& settings) {
  Crew crew(leader);
  for (int i = leader.Below(16); i >= 0; --i) {
    const std::span<const Workload> kinds[] = {IoWorkloads(), ThreadWorkloads(), UnevenWorkloads()};
    const std::span<const Workload> kind = kinds[leader.Below(std::size(kinds))];
    const Workload& workload = kind[leader.Next() % kind.size()];
    crew.AddUserThread(workload.name, workload.run);
  }
  if (leader.OneIn(2)) crew.AddUserThread("pipeline", ServePipelines);
  if (settings.plants_hang) crew.AddUserThread("planted", [](Actor&) { Event().Wait(); });
  if (settings.plants_leak) open("/dev/null", O_RDONLY);
}

void RunRound(std::uint64_t seed, const Settings& settings, Faults& faults) {
  Random random(seed);
  const RuntimeOptions options = ChooseOptions(seed, random);
  const int rarity = random.OneIn(3) ? 0 : 4 << random.Below(5);
  NameRound(absl::StrCat("seed ", seed, ": ", ToString(options.reactor), ", cpu_vps ",
                         options.cpu_vps, ", net_vps ", options.net_vps, ", io_vps ",
                         options.io_vps, ", wait_vps ", options.wait_vps, ", spin ",
                         options.spin.recv, ", fault rarity ", rarity));
  const std::int64_t descriptors = CountEntries("/proc/self/fd");
  {
    Interrupter interrupter(random.Next());
    Actor leader(random.Next(), interrupter);
    const std::unique_ptr<Runtime> runtime = Runtime::Start(options).value();
    faults.Set(random.Next(), rarity);
    Expect(runtime->Run([&] { RunWorkloads(leader, settings); }).ok(), "the runtime stops");
    faults.Set(0, 0);

    const SchedulerStats stats = runtime->stats();
    auto stacks = static_cast<std::int64_t>(stats.stacks.in_use);
    std::int64_t threads = 0;
    for (const CpuVpStats& vp : stats.cpu_vps) {
      stacks -= static_cast<std::int64_t>(vp.cached_stacks);
      threads += static_cast<std::int64_t>(vp.threads_started - vp.threads_ended);
      totals.threads += static_cast<std::int64_t>(vp.threads_started);
      totals.migrations += static_cast<std::int64_t>(vp.migrations);
      totals.rests += static_cast<std::int64_t>(vp.rests);
      totals.rescues += static_cast<std::int64_t>(vp.rescues);
    }
    ExpectEqual(threads, 0, "threads left");
    ExpectEqual(stacks, 0, "stacks left");
  }
  ExpectEqual(CountEntries("/proc/self/fd"), descriptors, "open descriptors");
}

// Counts its own short sleeps, so that time in which the whole process stood still is no hang.
void WatchForHang(Event& finished, absl::Duration limit) {
  constexpr absl::Duration kTick = absl::Milliseconds(100);
  absl::Duration stalled;
  for (std::int64_t seen = -1; finished.Wait(kTick) != WaitStatus::kOk;) {
    const std::int64_t calls = totals.calls.get();
    stalled = std::exchange(seen, calls) == calls ? stalled + kTick : absl::ZeroDuration();
    if (stalled < limit) continue;
    FailRound(absl::StrCat("no progress for ", absl::FormatDuration(limit), "\n", DumpThreads()));
  }
}

void Stress(const Settings& settings) {
  Faults faults;
  Event finished;
  std::thread watcher(WatchForHang, std::ref(finished),
                      absl::Seconds(settings.plants_hang ? 1 : 20));
  BufferedSocket(Socket()).Write("starts the courier, which stays").IgnoreError();
  const std::int64_t kernel_threads = CountEntries("/proc/self/task");
  const Deadline end = absl::Seconds(settings.seconds);
  std::uint64_t rounds = 0;
  do {
    RunRound(settings.seed + (settings.same_seed ? 0 : rounds), settings, faults);
  } while (++rounds < settings.rounds && !end.HasPassed());
  // The kernel lists a thread for a moment after it has been joined. One that stays is a hang.
  while (CountEntries("/proc/self/task") > kernel_threads) Sleep(absl::Milliseconds(1));
  finished.Set();
  watcher.join();

  std::puts(absl::StrCat("stress: ", rounds, " rounds from seed ", settings.seed,
                         " passed: ", totals.calls.get(), " calls, ", totals.cut_short.get(),
                         " cut short, ", faults.injected(), " injected faults, ",
                         totals.messages.get(), " messages, ", totals.bytes.get(), " bytes, ",
                         totals.connections.get(), " connections, ", totals.threads.get(),
                         " threads, ", totals.migrations.get(), " migrations, ", totals.rests.get(),
                         " rests, ", totals.rescues.get(), " rescues")
                .c_str());
}

}  // namespace
}  // namespace uk::test

int main(int count, char** arguments) {
  uk::test::Stress(uk::test::Parse({arguments + 1, arguments + count}));
}
