// Repeats one operation on a runtime of some size, and prints its counts as one JSON object.
//
//   operations spawn 64

#include <sched.h>
#include <sys/socket.h>
#include <unistd.h>

#include <cstdio>
#include <cstdlib>
#include <deque>
#include <functional>
#include <string_view>
#include <utility>
#include <vector>

#include "uk/sched/testing/cpu_vp_record.h"
#include "uk/tools/benchmarks/counts/counts.h"
#include "uk/tools/benchmarks/loopback.h"
#include "uk/ukthreads.h"

namespace uk::bench {
namespace {

constexpr int kRepeats = 1024;
constexpr int kBurst = 256;

int CpuVps() { return Scheduler::Current()->cpu_vp_count(); }

// `repeat` does kRepeats operations. The first time is to fill the caches of stacks and slots.
void Measure(const std::function<void()>& repeat) {
  repeat();
  const Counts before = CountsSoFar();
  repeat();
  const Counts after = CountsSoFar();
  if (after.shared_writes + after.probes == 0) Fail("nothing is counted without --config=counted");
  const auto each = [&](std::uint64_t Counts::*count) {
    return static_cast<double>(after.*count - before.*count) / kRepeats;
  };
  std::printf(R"({"wake_ups": %g, "probes": %g, "shared_writes": %g})"
              "\n",
              each(&Counts::wake_ups), each(&Counts::probes), each(&Counts::shared_writes));
}

void SpawnAndJoin(int at_once) {
  Measure([&] {
    for (int done = 0; done < kRepeats; done += at_once) {
      std::vector<JoinHandle<>> threads(at_once);
      for (JoinHandle<>& thread : threads) thread = Spawn([] {}).value();
    }
  });
}

// A token goes round the cpu_vps, each of which has one thread.
void WakeRemotely() {
  std::deque<Channel<int>> tokens(CpuVps());
  Semaphore finished(0);
  std::vector<JoinHandle<>> threads;
  for (int index = 0; index < CpuVps(); ++index) {
    threads.push_back(Spawn({.cpu_vp = index}, [&, index] {
                        for (const int left : tokens[index]) {
                          if (left == 0) finished.Release();
                          if (left != 0) tokens[(index + 1) % CpuVps()].Send(left - 1);
                        }
                      }).value());
  }
  Measure([&] {
    tokens[0].Send(kRepeats);
    if (finished.Acquire() != WaitStatus::kOk) Fail("the token is lost");
  });
  for (Channel<int>& token : tokens) token.Close();
}

auto Answering(Socket socket) {
  return [socket = std::move(socket)]() mutable -> Turn<> {
    char byte = 0;
    const ssize_t size = socket.Recv({&byte, 1}, Deadline::Past());
    if (size == 0 || (size < 0 && errno != ETIMEDOUT)) return kDone;
    if (size > 0) socket.Send("!");
    return RestUntilReadable(socket);
  };
}

// As in httpd, the acceptor and the connections rest. The client is a kernel thread.
void AcceptAndAnswer() {
  Listener listener = Listener::Listen("127.0.0.1:0").value();
  auto acceptor = Spawn([&](WaitStatus woken) -> Turn<> {
    if (woken != WaitStatus::kOk) return kDone;
    if (absl::StatusOr<Socket> socket = listener.Accept(Deadline::Past()); socket.ok()) {
      SpawnDetached(Answering(*std::move(socket))).value();
    }
    return RestUntilReadable(listener);
  });
  Offload([&] {
    Measure([&] {
      for (int i = 0; i < kRepeats; ++i) {
        const int fd = ConnectToLoopback(listener.local_address().port());
        char byte = '?';
        CheckCall(send(fd, &byte, 1, MSG_NOSIGNAL) == 1 && recv(fd, &byte, 1, 0) == 1, "client");
        close(fd);
      }
    });
  });
  acceptor->Cancel();
}

// A thread that rests makes lookouts necessary.
JoinHandle<> Rester() {
  return *Spawn([](WaitStatus woken) -> Turn<> {
    if (woken != WaitStatus::kOk) return kDone;
    return RestUntil(Deadline::Never());
  });
}

// Every cpu_vp sleeps and wakes for a timer.
void GoIdle() {
  auto rester = Rester();
  constexpr absl::Duration kGap = absl::Microseconds(200);
  const Deadline start = Deadline::Now();
  std::vector<JoinHandle<>> threads;
  for (int index = 0; index < CpuVps(); ++index) {
    threads.push_back(Spawn({.cpu_vp = index}, [=] {
                        for (int i = index; Sleep(start + kGap * i) == WaitStatus::kOk;) {
                          i += CpuVps();
                        }
                      }).value());
  }
  Measure([&] { Sleep(kGap * kRepeats); });
  for (const JoinHandle<>& thread : threads) thread.Cancel();
  rester.Cancel();
}

// Every cpu_vp works for a moment each millisecond, so each that goes idle has busy siblings.
void GoIdleUnderLoad() {
  auto rester = Rester();
  Measure([] {
    std::vector<JoinHandle<>> threads;
    for (int index = 0; index < CpuVps(); ++index) {
      threads.push_back(Spawn({.cpu_vp = index}, [] {
                          for (int i = 0; i < kRepeats / CpuVps(); ++i) {
                            for (const Deadline end = absl::Microseconds(100); !end.HasPassed();) {
                              sched_yield();
                            }
                            Sleep(absl::Milliseconds(1));
                          }
                        }).value());
    }
  });
  rester.Cancel();
}

void Main(std::string_view operation) {
  for (int index = 0; index < CpuVps(); ++index) {
    Spawn({.cpu_vp = index}, [] {
      const std::span<const std::byte> record = test::RecordOfThisCpuVp();
      NoteOwnRecord(record.data(), record.size());
    })->Join();
  }
  if (operation == "spawn") return SpawnAndJoin(1);
  if (operation == "burst") return SpawnAndJoin(kBurst);
  if (operation == "detached") return SpawnDetached([] { SpawnAndJoin(1); }).IgnoreError();
  if (operation == "wake") return WakeRemotely();
  if (operation == "accept") return AcceptAndAnswer();
  if (operation == "idle") return GoIdle();
  if (operation == "loaded") return GoIdleUnderLoad();
  Fail("the operations are spawn, burst, detached, wake, accept, idle and loaded");
}

}  // namespace
}  // namespace uk::bench

int main(int argc, char** argv) {
  if (argc != 3) uk::bench::Fail("usage: operations OPERATION CPU_VPS");
  const absl::Status status =
      uk::Run({.cpu_vps = std::atoi(argv[2])}, [&] { uk::bench::Main(argv[1]); });
  if (!status.ok()) uk::bench::Fail(status.ToString());
}
