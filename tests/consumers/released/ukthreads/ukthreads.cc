#include "uk/ukthreads.h"

#include "check.h"

// A name from each header that it gathers.
using ::uk_errno_location;
using uk::Address, uk::Read, uk::WaitPid, uk::SignalSet, uk::Socket, uk::StdioStream;
using uk::CancelScope, uk::Channel, uk::ConditionVariable, uk::Deadline, uk::Event, uk::FifoLock;
using uk::CpuVpSet, uk::Offload, uk::Scheduler, uk::Yield, uk::Spawn, uk::DumpThreads;
using uk::Mutex, uk::Once, uk::Select, uk::Semaphore, uk::SharedMutex, uk::SpinLock, uk::WaitGroup;
using uk::Runtime, uk::RuntimeOptions;
using uk::ThreadGroup, uk::ThreadLocal, uk::Watchdog;

// Where a debugger stops to see the threads.
extern "C" void Arrived() {}

TEST(TheComponentsWorkTogether) {
  const auto main = [] {
    auto ends = Socket::Pair().value();
    Channel<char> letters;
    ThreadGroup group;
    const auto relay = [&] {
      for (const char letter : letters) CHECK(ends.first.Send({&letter, 1}) == 1);
    };
    CHECK(group.Spawn({.name = "relay"}, relay).ok());
    char letter[1];
    CHECK(letters.Send('a') == uk::WaitStatus::kOk);
    CHECK(ends.second.Recv(letter) == 1 && letter[0] == 'a');
    Arrived();
    letters.Close();
    return group.Join();
  };
  CHECK(uk::Run({.cpu_vps = 1}, main).ok());
}
