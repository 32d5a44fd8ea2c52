// Name look-up, against a resolver of this program's own. No query leaves the process.

#include <atomic>
#include <cstring>

#include "uk/reactor/testing/runtime_fixture.h"
#include "uk/sched/thread.h"
#include "uk/sync/event.h"
#include "uk/sync/semaphore.h"
#include "uk/syscalls/address.h"
#include "uk/syscalls/socket.h"

namespace {

// One address of an answer.
struct Item : addrinfo {
  uk::Address address;
};

std::atomic<int> lookups{0};
std::atomic<int> live_items{0};
uk::Semaphore slow_lookups_begun;
uk::Event slow_lookups_may_end;

}  // namespace

int getaddrinfo(const char* host, const char* service, const addrinfo* hints, addrinfo** result) {
  ++lookups;
  const std::string name = host != nullptr ? host : "";
  if (name == "slow.invalid") {
    slow_lookups_begun.Release();
    slow_lookups_may_end.Wait();
    EXPECT_STREQ(host, "slow.invalid");
    EXPECT_STREQ(service, "80");
    EXPECT_EQ(hints->ai_socktype, SOCK_STREAM);
  } else if (name == "down.invalid") {
    return EAI_AGAIN;
  } else if (name == "full.invalid") {
    errno = EMFILE;
    return EAI_SYSTEM;
  } else if (name != "two.invalid") {
    return EAI_NONAME;
  }
  *result = nullptr;
  for (const std::string address : {"127.0.0.1:", "127.0.0.2:", "127.0.0.2:"}) {
    Item* const item = new Item{{}, *uk::Address::Parse(address + service)};
    item->ai_addr = const_cast<sockaddr*>(item->address.data());
    item->ai_addrlen = item->address.size();
    item->ai_next = std::exchange(*result, item);
    ++live_items;
  }
  return 0;
}

void freeaddrinfo(addrinfo* list) noexcept {
  for (; list != nullptr; --live_items)
    delete static_cast<Item*>(std::exchange(list, list->ai_next));
}

namespace uk {
namespace {

class ResolveTest : public test::RuntimeTest {
 protected:
  ResolveTest() {
    lookups = 0;
    slow_lookups_may_end.Reset();
  }
  ~ResolveTest() override { EXPECT_EQ(live_items, 0); }
};
UK_ON_EVERY_RUNTIME(ResolveTest);

std::string Resolved(std::string_view text) {
  const absl::StatusOr<std::vector<Address>> addresses = Resolve(text);
  if (!addresses.ok()) return addresses.status().ToString();
  std::string all;
  for (const Address& address : *addresses) all += address.ToString() + " ";
  return all;
}

TEST_P(ResolveTest, KeepsTheOrderAndNamesEachFailure) {
  Run([] {
    EXPECT_EQ(Resolved("two.invalid:80"), "127.0.0.2:80 127.0.0.1:80 ");
    EXPECT_EQ(Resolved("none.invalid:80"),
              "NOT_FOUND: cannot look up \"none.invalid\": Name or service not known");
    EXPECT_EQ(Resolved("down.invalid:80"),
              "UNAVAILABLE: cannot look up \"down.invalid\": Temporary failure in name resolution");
    EXPECT_EQ(Resolved("full.invalid:80"),
              "RESOURCE_EXHAUSTED: cannot look up \"full.invalid\": Too many open files");
    addrinfo* found = nullptr;
    EXPECT_EQ(GetAddrInfo(nullptr, nullptr, nullptr, &found), EAI_NONAME);

    const Listener listener = Listener::Listen("127.0.0.1:0").value();
    const std::string port = std::to_string(listener.local_address().port());
    const Listener first = Listener::Listen("two.invalid:" + port).value();
    EXPECT_EQ(Socket::Connect("two.invalid:" + port)->peer_address(), first.local_address());
  });
}

TEST_P(ResolveTest, AsksNothingAboutNumbersOrMalformedText) {
  Run([] {
    EXPECT_EQ(Resolved("127.0.0.1:80"), "127.0.0.1:80 ");
    EXPECT_EQ(Resolved(":80"), "[::]:80 0.0.0.0:80 ");
    EXPECT_EQ(Resolved("unix:@name"), "unix:@name ");
    const std::string texts[] = {"",
                                 "two.invalid",
                                 "two.invalid:http",
                                 "two.invalid:65536",
                                 "[two.invalid]:80",
                                 "http://two.invalid:80",
                                 std::string("two.invalid\0.other:80", 21),
                                 std::string(300, 'a') + ":80"};
    for (const std::string& text : texts) {
      EXPECT_TRUE(absl::IsInvalidArgument(Resolve(text).status())) << text;
    }
  });
  EXPECT_EQ(lookups, 0);
}

TEST_P(ResolveTest, ADeadlineEndsTheWaitAndOtherLookupsGoOn) {
  Run([] {
    auto slow = Spawn([] { return Resolved("slow.invalid:80"); });
    EXPECT_EQ(slow_lookups_begun.Acquire(), WaitStatus::kOk);
    EXPECT_TRUE(
        absl::IsDeadlineExceeded(Resolve("slow.invalid:80", absl::Milliseconds(1)).status()));
    EXPECT_EQ(Resolved("two.invalid:1"), "127.0.0.2:1 127.0.0.1:1 ");
    slow_lookups_may_end.Set();
    EXPECT_EQ(slow->Join(), "127.0.0.2:80 127.0.0.1:80 ");
  });
  static_cast<void>(slow_lookups_begun.Acquire(Deadline::Past()));
}

TEST_P(ResolveTest, ACancelledLookupNeitherReadsNorWritesItsCallersMemory) {
  constexpr int kInFlight = 4;
  options.offload_threads = kInFlight;
  struct Arguments {
    char host[16] = "slow.invalid";
    char service[4] = "80";
    addrinfo hints{.ai_socktype = SOCK_STREAM};
    addrinfo* result = nullptr;
  };
  std::vector<Arguments> all(5 * kInFlight);
  Run([&] {
    std::vector<JoinHandle<>> threads;
    for (Arguments& mine : all) {
      threads.push_back(*Spawn([&mine] {
        const int code = GetAddrInfo(mine.host, mine.service, &mine.hints, &mine.result);
        EXPECT_EQ(code == EAI_SYSTEM ? errno : 0, ECANCELED);
        mine = {"gone", "", {}, nullptr};
      }));
    }
    for (int i = 0; i < kInFlight; ++i) EXPECT_EQ(slow_lookups_begun.Acquire(), WaitStatus::kOk);
    for (const JoinHandle<>& thread : threads) thread.Cancel();
    threads.clear();

    // Others inherit the stacks, and see whether the look-ups' ends change them.
    Semaphore filled;
    Event ended;
    while (threads.size() < all.size()) {
      threads.push_back(*Spawn([&] {
        volatile char pattern[8192];
        for (volatile char& byte : pattern) byte = 'p';
        filled.Release();
        ended.Wait();
        EXPECT_EQ(std::count(std::begin(pattern), std::end(pattern), 'p'), 8192);
      }));
      EXPECT_EQ(filled.Acquire(), WaitStatus::kOk);
    }
    slow_lookups_may_end.Set();
    EXPECT_TRUE(Resolve("two.invalid:80").ok());
    ended.Set();
    threads.clear();  // They must end before `ended` does.
  });
  for (const Arguments& mine : all) EXPECT_EQ(mine.result, nullptr);
  EXPECT_EQ(lookups, kInFlight + 1);  // Those that were still queued are dropped.
}

}  // namespace
}  // namespace uk
