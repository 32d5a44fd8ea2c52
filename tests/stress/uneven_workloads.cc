// Workloads in which some threads hold their cpu_vp, while others rest, migrate and are rescued.

#include <unistd.h>

#include <algorithm>
#include <mutex>

#include "uk/syscalls/testing/ends.h"
#include "uk/syscalls/testing/stuck_calls.h"
#include "uk/tests/stress/round.h"
#include "uk/ukthreads.h"

namespace uk::test {
namespace {

// For up to a few looks of a lookout: by computing, with or without MaybeYield, or in the kernel.
void Stall(Actor& actor) {
  const int microseconds = actor.Below(3000);
  const int way = actor.Below(3);
  if (way == 0) usleep(microseconds);
  for (const Deadline end = absl::Microseconds(microseconds); way != 0 && !end.HasPassed();) {
    if (way == 1) MaybeYield();
  }
}

Ends OwnedOrRawStream(Actor& actor) {
  Ends ends = actor.OneIn(3) ? UnixEnds() : TcpEnds();
  ResetOnClose(ends.near);
  ResetOnClose(ends.far);
  return actor.OneIn(4) ? std::move(ends) : Owned(std::move(ends));
}

// Half of these never pass, so that a lost wake-up is a hang.
Deadline AnyDeadline(Actor& actor) {
  return actor.OneIn(2) ? Deadline::Never() : absl::Microseconds(actor.Below(300));
}

// Returns the bytes that it has echoed, and how its last rest ended.
auto RestingEcho(int fd, Actor forked) {
  return [fd, actor = forked, self = ThreadRef(),
          total = 0](WaitStatus woken) mutable -> Turn<std::pair<int, WaitStatus>> {
    if (!self) self = CurrentThread();
    Expect(self == CurrentThread(), "a thread is the same after a rest");
    if (woken == WaitStatus::kCancelled || woken == WaitStatus::kClosed) {
      return std::pair(total, woken);
    }
    char buffer[64];
    const std::size_t room = actor.OneIn(3) ? 1 + actor.Below(8) : sizeof buffer;
    const ssize_t size = Recv(fd, buffer, room, 0, Deadline::Past());
    if (size > 0 && actor.OneIn(40)) Stall(actor);
    for (ssize_t at = 0; at < size;) {
      const ssize_t sent = Send(fd, buffer + at, size - at, MSG_NOSIGNAL);
      if (sent < 0 && errno != EINTR && errno != ENOMEM) break;
      at += std::max<ssize_t>(sent, 0);
    }
    total += static_cast<int>(std::max<ssize_t>(size, 0));
    if (actor.OneIn(10)) return RestUntil(absl::Microseconds(actor.Below(100)));
    return RestUntilReadable(fd, AnyDeadline(actor));
  };
}

// Returns the bytes that went there and back.
int Converse(int fd, ThreadRef echo, Actor& actor) {
  int at = 0;
  for (int round = actor.Below(60); round >= 0; --round) {
    const std::string question = Pattern(1 + actor.Below(40), at);
    for (std::size_t done = 0; done < question.size();) {
      const long sent = actor.Persist([&](Deadline until) {
        return OrError(Send(fd, &question[done], question.size() - done, MSG_NOSIGNAL, until));
      });
      Expect(sent > 0, "a question is sent");
      done += sent;
    }
    if (actor.OneIn(20)) Expect(echo.Signal(1).ok(), "an echo lives");
    if (actor.OneIn(40)) Stall(actor);
    std::string answer(question.size(), '\0');
    for (std::size_t done = 0; done < answer.size();) {
      const long got = actor.Persist([&](Deadline until) {
        return OrError(Recv(fd, &answer[done], answer.size() - done, 0, until));
      });
      Expect(got > 0, "an answer comes");
      done += got;
    }
    Expect(answer == question, "a resting thread echoes every byte once");
    at += static_cast<int>(question.size());
  }
  return at;
}

void EchoAmongStalls(Actor& leader) {
  Crew crew(leader);
  for (int i = leader.Below(8); i >= 0; --i) {
    crew.AddUserThread("asker", [](Actor& actor) {
      const Ends ends = OwnedOrRawStream(actor);
      auto echo = Spawn(actor.AnyOptions(), RestingEcho(ends.near, actor.Fork())).value();
      const int bytes = Converse(ends.far, echo.ref(), actor);
      echo.Cancel();
      Expect(echo.Join() == std::pair(bytes, WaitStatus::kCancelled), "an echo ends by Cancel");
      totals.bytes += bytes;
    });
  }
}

void CloseUnderRests(Actor& leader) {
  for (int round = leader.Below(20); round >= 0; --round) {
    Ends ends = Owned(UnixEnds());
    std::vector<JoinHandle<>> threads;
    for (int i = leader.Below(4); i >= 0; --i) {
      auto rest = [&ends, actor = leader.Fork()](WaitStatus woken) mutable -> Turn<> {
        if (woken == WaitStatus::kClosed) return kDone;
        return RestUntilReadable(ends.socket, AnyDeadline(actor));
      };
      threads.push_back(Spawn(leader.AnyOptions(), std::move(rest)).value());
    }
    for (int i = leader.Below(20); i > 0; --i) leader.Dawdle();
    ExpectEqual(ends.socket.Close(), 0, "the result of Close");
    ends.near = -1;
    threads.clear();
    totals.calls += 1;
  }
}

// Holds its cpu_vp for as long as it takes another to serve the timers of its resting threads.
void StallUntilRescued(Actor& leader) {
  // Two of these could hold every cpu_vp between them.
  static std::atomic<bool> taken{false};
  if (Scheduler::Current()->cpu_vp_count() == 1 || taken.exchange(true)) return;
  const int count = 1 + leader.Below(20);
  std::atomic<int> served{0};
  std::vector<JoinHandle<>> threads;
  for (int i = 0; i < count; ++i) {
    auto tick = [&served, actor = leader.Fork()]() mutable -> Turn<> {
      if (!actor.OneIn(4)) return RestUntil(absl::Microseconds(actor.Below(2000)));
      ++served;
      return kDone;
    };
    threads.push_back(Spawn({.placement = Placement::kLocal}, std::move(tick)).value());
  }
  Yield();
  while (served < count) usleep(100);
  taken = false;
  totals.calls += count;
}

void LockAmongStalls(Actor& leader) {
  Mutex mutex;
  int count = 0;
  const int threads = 2 + leader.Below(8);
  constexpr int kEach = 30;
  {
    Crew crew(leader);
    for (int i = 0; i < threads; ++i) {
      crew.Add("locker", [&](Actor& actor) {
        for (int round = 0; round < kEach; ++round) {
          if (actor.OneIn(20)) Stall(actor);
          const std::lock_guard lock(mutex);
          const int before = count;
          actor.Dawdle();
          count = before + 1;
          totals.calls += 1;
        }
      });
    }
  }
  ExpectEqual(count, std::int64_t{threads} * kEach, "turns under a mutex");
}

constexpr Workload kWorkloads[] = {{"echo among stalls", EchoAmongStalls},
                                   {"close under rests", CloseUnderRests},
                                   {"stall until rescued", StallUntilRescued},
                                   {"lock among stalls", LockAmongStalls}};

}  // namespace

std::span<const Workload> UnevenWorkloads() { return kWorkloads; }

}  // namespace uk::test
