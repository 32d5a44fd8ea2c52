// Built with -fno-exceptions and -fno-rtti. It instantiates the templates of the public headers.

#include <sys/socket.h>

#include <mutex>
#include <optional>

#include "shared.h"
#include "uk/httpd/response.h"
#include "uk/sched/simulation.h"
#include "uk/uk.h"
#include "uk/ukthreads.h"

namespace {

using enum uk::WaitStatus;

void Nothing() {}

void UseSync() {
  uk::Once once;
  once.Call(Function(Nothing));
  CHECK(once.TryCall(Function(Nothing), uk::Deadline::Past()));

  uk::Mutex mutex;
  std::unique_lock lock(mutex);
  CHECK(uk::ConditionVariable().Wait(
            lock, [] { return true; }, std::chrono::seconds(1)) == kOk);

  uk::Channel<int> channel(3);
  int value = 1;
  CHECK(channel.Send(value) == kOk && uk::Select({uk::Sending(channel, 2)}).status == kOk);
  uk::SelectList cases;
  cases.AddSending(channel, &value);
  cases.Enable(cases.AddReceiving(channel, value), false);
  CHECK(uk::Select(cases).index == 0);
  channel.Close();
  CHECK(channel.Receive(value) == kOk && uk::Select({uk::Receiving(channel, value)}).index == 0);
  for (const int last : channel) CHECK(last == 1);
}

void UseThreads() {
  CHECK(uk_currentThread() != nullptr);
  uk::Spawn(Function(Nothing))->Join();
  CHECK(uk::Spawn([] { return 7; })->TryJoin(absl::Hours(1)) == 7);
  CHECK(uk::SpawnDetached(Nothing).ok());
  CHECK(uk::Offload([] { return 7; }) == 7 && uk::OffloadCancellable(Nothing) == kOk);

  uk::ThreadGroup group;
  CHECK(group.Spawn(Function(Nothing)).ok());
  CHECK(group.Spawn([]() -> uk::Turn<absl::Status> { return absl::DataLossError(""); }).ok());
  CHECK(absl::IsDataLoss(group.Join()));

  static uk::PerCpuVp<int> counts;
  const uk::ThreadLocal<int> local;
  CHECK(*local == counts.local());
  counts.ForEach([](int count) { CHECK(count == 0); });
}

absl::Status Main() {
  UseSync();
  UseThreads();
  return absl::OkStatus();
}

}  // namespace

void UseEveryTemplate() {
  CHECK(uk::Run(Main).ok());
  CHECK(uk::Scheduler::Start().value()->Run(Function(Nothing)).ok());
  CHECK(uk::Simulate({}, UseSync).ok());
}
