// The operations that only io_uring performs, each beside the system call that it imitates.

#include <sys/uio.h>
#include <sys/un.h>

#include <algorithm>
#include <array>
#include <string>
#include <vector>

#include "uk/reactor/testing/backend_fixture.h"
#include "uk/reactor/testing/fd_pair.h"
#include "uk/reactor/testing/syscall_hook.h"

namespace uk::test {
namespace {

using internal::IoRequest;
using Op = IoRequest::Op;

using UringBackendTest = BackendFixture;
UK_ON_BACKENDS(UringBackendTest, BackendKind::kIoUring);

constexpr std::uint64_t kAtPosition = ~std::uint64_t{0};

// Something to operate on, and the bytes that an operation takes or replaces.
struct Subject {
  explicit Subject(FdPair pair) : fds(std::move(pair)) {}

  // The buffer, the file's position and contents, and what each end has yet to read.
  std::string State() const {
    char contents[32] = {};
    const bool is_file = pread(fds.near, contents, sizeof contents, 0) >= 0;
    std::string state = bytes + std::string(contents, sizeof contents);
    if (is_file) return state + std::to_string(lseek(fds.near, 0, SEEK_CUR));
    for (const int fd : {fds.near, fds.far}) {
      const long size = read(fd, contents, sizeof contents);
      state += '|' + std::string(contents, std::max(size, 0L));
    }
    return state;
  }

  FdPair fds;
  char bytes[7] = "uvwxyz";
  iovec parts[2] = {{bytes + 4, 2}, {bytes, 3}};
  msghdr message{.msg_iov = parts, .msg_iovlen = 2};
};

struct Operation {
  const char* name;
  IoRequest (*request)(Subject&);
  long (*call)(Subject&);
};

constexpr Operation kOperations[] = {
    {"recv", [](Subject& s) { return IoRequest{.op = Op::kRecv, .address = s.bytes, .length = 3}; },
     [](Subject& s) { return recv(s.fds.near, s.bytes, 3, 0); }},
    {"recv that peeks",
     [](Subject& s) {
       return IoRequest{.op = Op::kRecv, .flags = MSG_PEEK, .address = s.bytes, .length = 6};
     },
     [](Subject& s) { return recv(s.fds.near, s.bytes, 6, MSG_PEEK); }},
    {"send",
     [](Subject& s) {
       return IoRequest{.op = Op::kSend, .flags = MSG_NOSIGNAL, .address = s.bytes, .length = 4};
     },
     [](Subject& s) { return send(s.fds.near, s.bytes, 4, MSG_NOSIGNAL); }},
    {"sendmsg",
     [](Subject& s) {
       return IoRequest{
           .op = Op::kSendMsg, .flags = MSG_NOSIGNAL, .address = &s.message, .length = 1};
     },
     [](Subject& s) { return sendmsg(s.fds.near, &s.message, MSG_NOSIGNAL); }},
    {"accept", [](Subject&) { return IoRequest{.op = Op::kAccept}; },
     [](Subject& s) -> long { return accept(s.fds.near, nullptr, nullptr); }},
    {"readv",
     [](Subject& s) {
       return IoRequest{.op = Op::kReadv, .address = s.parts, .length = 2, .offset = kAtPosition};
     },
     [](Subject& s) { return readv(s.fds.near, s.parts, 2); }},
    {"fsync", [](Subject&) { return IoRequest{.op = Op::kFsync}; },
     [](Subject& s) -> long { return fsync(s.fds.near); }},
};

constexpr Operation kFileOperations[] = {
    {"preadv",
     [](Subject& s) {
       return IoRequest{.op = Op::kReadv, .address = s.parts, .length = 2, .offset = 1};
     },
     [](Subject& s) { return preadv(s.fds.near, s.parts, 2, 1); }},
    {"pwritev",
     [](Subject& s) {
       return IoRequest{.op = Op::kWritev, .address = s.parts, .length = 2, .offset = 7};
     },
     [](Subject& s) { return pwritev(s.fds.near, s.parts, 2, 7); }},
    {"writev",
     [](Subject& s) {
       return IoRequest{.op = Op::kWritev, .address = s.parts, .length = 2, .offset = kAtPosition};
     },
     [](Subject& s) { return writev(s.fds.near, s.parts, 2); }},
};

FdPair WithData(FdPair fds) {
  EXPECT_EQ(write(fds.far, "hello", 5), 5);
  return fds;
}

FdPair FileWithData() {
  FdPair fds = FdPair::File();
  EXPECT_EQ(pwrite(fds.near, "hello", 5, 0), 5);
  return fds;
}

TEST_P(UringBackendTest, EachOperationHasTheResultAndTheEffectOfItsSystemCall) {
  const auto compare = [this](const Operation& operation, FdPair (*make)()) {
    SCOPED_TRACE(operation.name);
    Subject ours(make());
    Subject theirs(make());
    IoRequest request = operation.request(ours);
    request.fd = ours.fds.near;
    long expected = operation.call(theirs);
    if (expected < 0) expected = -errno;
    EXPECT_EQ(Perform(request), expected);
    EXPECT_EQ(ours.State(), theirs.State());
  };
  const std::pair<const char*, FdPair (*)()> subjects[] = {
      {"socket", [] { return WithData(FdPair::Sockets()); }},
      {"socket without a peer",
       [] {
         FdPair fds = FdPair::Sockets();
         fds.CloseFar();
         return fds;
       }},
      {"pipe", [] { return WithData(FdPair::Pipe()); }},
      {"file", FileWithData},
      {"no descriptor", [] { return FdPair(-1, -1); }}};
  for (const auto& [name, make] : subjects) {
    SCOPED_TRACE(name);
    for (const Operation& operation : kOperations) compare(operation, make);
  }
  for (const Operation& operation : kFileOperations) compare(operation, FileWithData);
}

TEST_P(UringBackendTest, AnAcceptWaitsForAConnectionAndAppliesItsFlags) {
  const FdPair fds(socket(AF_UNIX, SOCK_STREAM, 0), socket(AF_UNIX, SOCK_STREAM, 0));
  sockaddr_un address{.sun_family = AF_UNIX};
  auto* const name = reinterpret_cast<sockaddr*>(&address);
  socklen_t size = sizeof address;
  ASSERT_EQ(bind(fds.near, name, sizeof address.sun_family), 0);  // The kernel picks a name.
  ASSERT_EQ(getsockname(fds.near, name, &size), 0);
  ASSERT_EQ(listen(fds.near, 1), 0);

  IoRequest request{.op = Op::kAccept, .fd = fds.near, .flags = SOCK_NONBLOCK};
  Start(request);
  ASSERT_TRUE(StaysPending(request));
  ASSERT_EQ(connect(fds.far, name, size), 0);
  const FdPair accepted(ResultOf(request), -1);
  ASSERT_EQ(fcntl(accepted.near, F_GETFL), O_RDWR | O_NONBLOCK);
  fds.Feed();
  EXPECT_EQ(accepted.Empty(), 1);
}

TEST_P(UringBackendTest, ACancelledReceiveTakesNothingAndOneThatWonKeepsItsByte) {
  const FdPair fds = FdPair::Sockets();
  char byte = 0;
  const IoRequest receive{.op = Op::kRecv, .fd = fds.near, .address = &byte, .length = 1};
  IoRequest request = receive;
  Start(request);
  ASSERT_TRUE(StaysPending(request));
  EXPECT_EQ(Cancel(request), -ECANCELED);
  fds.Feed();
  Round(Deadline::Past());
  EXPECT_EQ(byte, 0);

  Start(request = receive);
  EXPECT_EQ(Cancel(request), 1);
  EXPECT_EQ(byte, 'a');

  // The cancellation that came too late does not reach the next request at this address.
  Start(request = receive);
  ASSERT_TRUE(StaysPending(request));
  fds.Feed();
  EXPECT_EQ(ResultOf(request), 1);
}

TEST_P(UringBackendTest, TheRequestsOfARoundShareOneSystemCall) {
  const FdPair fds = FdPair::Sockets();
  int calls = 0;
  const SyscallHook hook([&](const SystemCall& call) {
    ++calls;
    return call.Run();
  });
  std::array<IoRequest, kRingEntries - 1> sends;
  for (IoRequest& send : sends) {
    Start(send = {.op = Op::kSend, .fd = fds.far, .address = "a", .length = 1});
  }
  Round(Deadline::Past());
  EXPECT_EQ(calls, 1);
  EXPECT_EQ(finished.size(), sends.size());
  EXPECT_EQ(fds.Empty(), std::ssize(sends));
}

TEST_P(UringBackendTest, ARoundThatDoesNotSleepCollectsAllThatIsReady) {
  backend = internal::MakeUringBackend(128, /*batches=*/false, /*rings=*/1).value();
  const FdPair fds = FdPair::Sockets();
  std::array<IoRequest, 100> polls;
  for (IoRequest& request : polls) Start(request = {.fd = fds.near, .flags = POLLIN});
  ASSERT_TRUE(StaysPending(polls[0]));
  fds.Feed();
  Round(Deadline::Past());
  EXPECT_EQ(finished.size(), polls.size());
}

TEST_P(UringBackendTest, AWaitDoesNotSleepOnWhatPrepareHasCollected) {
  const FdPair fds = FdPair::Sockets();
  std::array<IoRequest, kRingEntries> polls;  // They leave no entry for Prepare's own.
  for (IoRequest& request : polls) Start(request = {.fd = fds.near, .flags = POLLOUT});
  const Deadline patience = kPatience;
  Round(patience);
  EXPECT_FALSE(patience.HasPassed());
  EXPECT_EQ(finished.size(), polls.size());
}

TEST_P(UringBackendTest, NorOnAnInterruptThatMakingRoomHasCollected) {
  const FdPair fds = FdPair::Sockets();
  Round(Deadline::Past());
  backend->Interrupt();
  std::array<IoRequest, kRingEntries + 1> polls;
  for (IoRequest& request : polls) Start(request = {.fd = fds.near, .flags = POLLIN});
  const Deadline patience = kPatience;
  Round(patience);
  EXPECT_FALSE(patience.HasPassed());
  fds.Feed();
  for (const IoRequest& request : polls) EXPECT_EQ(EventsOf(request), POLLIN);
}

// The kernel then ends the poll that watches the eventfd.
TEST_P(UringBackendTest, InterruptsStillWorkAfterTheCompletionQueueHasOverflowed) {
  backend = internal::MakeUringBackend(2, /*batches=*/false, /*rings=*/1).value();
  const FdPair fds = FdPair::Sockets();
  std::array<IoRequest, 18> polls;  // The queue holds 16.
  for (IoRequest& request : polls) Start(request = {.fd = fds.near, .flags = POLLIN});
  ASSERT_TRUE(StaysPending(polls[0]));
  fds.Feed();
  backend->Interrupt();
  for (const IoRequest& request : polls) EXPECT_EQ(EventsOf(request), POLLIN);
  EXPECT_TRUE(Sleeps());

  const Deadline patience = kPatience;
  backend->Interrupt();
  Round(patience);
  EXPECT_FALSE(patience.HasPassed());
}

TEST_P(UringBackendTest, ALingerWaitsForOneCompletionMoreThanItHasSends) {
  const FdPair fds = FdPair::Sockets();
  long awaited = 0;
  const SyscallHook hook([&](const SystemCall& call) {
    if (call.number == SYS_io_uring_enter) awaited = call.arguments[2];
    return call.Run();
  });
  for (const int count : {3, 0}) {
    std::vector<IoRequest> sends(count,
                                 {.op = Op::kSend, .fd = fds.far, .address = "a", .length = 1});
    for (IoRequest& send : sends) Start(send);
    backend->Prepare();
    backend->Linger(internal::KernelTimeout(absl::Milliseconds(1)).get());
    backend->Collect();
    EXPECT_EQ(awaited, count + 1);
    Round(Deadline::Past());
    EXPECT_EQ(fds.Empty(), count);
  }
}

TEST_P(UringBackendTest, RequestsStayQueuedWhileTheKernelIsBusy) {
  const FdPair fds = FdPair::Sockets();
  std::vector<long> errors = {EAGAIN, EBUSY, ENOMEM, EINTR};
  const SyscallHook hook([&](const SystemCall& call) {
    if (call.number != SYS_io_uring_enter || errors.empty()) return call.Run();
    const long error = errors.back();
    errors.pop_back();
    return -error;
  });
  EXPECT_EQ(Perform({.op = Op::kSend, .fd = fds.far, .address = "a", .length = 1}), 1);
  EXPECT_TRUE(errors.empty());
  EXPECT_EQ(fds.Empty(), 1);
}

}  // namespace
}  // namespace uk::test
