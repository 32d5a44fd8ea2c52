// A program without interposition closes or replaces the runtime's own descriptors. The runtime
// goes on, or ends the process with its message. It never hangs, or touches the program's files.

#include <fcntl.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>

#include <csignal>

#include "uk/sched/offload.h"
#include "uk/syscalls/io.h"
#include "uk/syscalls/signals.h"
#include "uk/syscalls/testing/child.h"
#include "uk/syscalls/testing/expectations.h"

namespace uk::test {
namespace {

// Uses each of the runtime's descriptors.
void Work(SignalSet& signals) {
  for (int vp = 0; vp <= LastCpuVp(); ++vp) {
    const auto work = [] {
      Offload([] { usleep(1000); });
      Listener listener = Listener::Listen("127.0.0.1:0").value();
      JoinHandle<long> acceptor = Begin([&] {
        Spawn({.cpu_vp = CurrentCpuVp()}, Echoing(listener.Accept().value()))->Join();
        return 0;
      });
      Socket client = Socket::Connect(listener.local_address()).value();
      ExpectEchoes(client, 3);
    };
    Spawn({.cpu_vp = vp}, work)->Join();
  }
  Offload([] { raise(SIGUSR1); });
  EXPECT_EQ(signals.Wait(), SIGUSR1);
}

class LostDescriptorsTest : public RuntimeTest {
 protected:
  // `damage` gets the runtime's descriptors, and the program's `file`, which has a high number.
  using Damage = std::function<void(const std::vector<int>& own, int file)>;

  void ExpectToWorkOrSaySo(int original, const Damage& damage) {
    const Ends file(fcntl(original, F_DUPFD, 400), -1), errors = FileEnds("");
    const int status = StatusOfChild([&] {
      dup2(errors.near, STDERR_FILENO);
      const std::vector<int> programs = AnonymousDescriptors();
      Run([&] {
        SignalSet signals = SignalSet::Create({SIGUSR1}).value();
        Work(signals);
        Sleep(absl::Milliseconds(1));
        std::vector<int> own = AnonymousDescriptors();
        std::erase_if(own, [&](int fd) { return std::ranges::count(programs, fd) != 0; });
        damage(own, file.near);
        Work(signals);
      });
    });
    if (status == 0) return;
    EXPECT_TRUE(WIFSIGNALED(status) && WTERMSIG(status) == SIGABRT) << status;
    lseek(errors.near, 0, SEEK_SET);
    const std::string message = Drain(errors.near);
    EXPECT_NE(message.find("belongs to the runtime"), std::string::npos) << message;
  }

  // With a file of each kind, none of which may be read or written.
  void WithEveryFile(const Damage& damage) {
    const Ends file = FileEnds("8 bytes!"), socket = UnixEnds();
    const Ends counter(eventfd(5, EFD_NONBLOCK), -1), set(epoll_create1(0), -1);
    for (const Ends* ends : {&file, &socket, &counter, &set})
      ExpectToWorkOrSaySo(ends->near, damage);
    EXPECT_EQ(Drain(file.near), "8 bytes!");
    EXPECT_EQ(Drain(socket.far), "");
    eventfd_t count = 0;
    eventfd_read(counter.near, &count);
    EXPECT_EQ(count, 5U);
  }
};
UK_ON_FEW_RUNTIMES(LostDescriptorsTest);

TEST_P(LostDescriptorsTest, AllAreClosed) {
  WithEveryFile([](const std::vector<int>& own, int /*file*/) {
    for (const int fd : own) close(fd);
  });
}

TEST_P(LostDescriptorsTest, AllAreReplaced) {
  WithEveryFile([](const std::vector<int>& own, int file) {
    for (const int fd : own) dup2(file, fd);
  });
}

TEST_P(LostDescriptorsTest, AnyOneIsReplaced) {
  options.cpu_vps = 1;
  options.net_vps = std::min(options.net_vps, 1);
  options.io_vps = options.wait_vps = 0;
  for (std::size_t index = 0; index < 6 && !HasFailure(); ++index) {
    SCOPED_TRACE(index);
    WithEveryFile([index](const std::vector<int>& own, int file) {
      if (index < own.size()) dup2(file, own[index]);
    });
  }
}

TEST(LostDescriptorTest, ItsNextFileIsNotClosedInItsPlace) {
  const Ends ends = PipeEnds();
  int number = -1;
  {
    const SignalSet signals = SignalSet::Create({SIGUSR1}).value();
    number = AnonymousDescriptors().back();
    EXPECT_EQ(OrError(Close(number)), -EBADF);
    ASSERT_EQ(dup2(ends.near, number), number);
    EXPECT_EQ(StatusOfChild([&] { EXPECT_EQ(close(number), 0); }), 0);
  }
  EXPECT_EQ(Close(number), 0);
}

}  // namespace
}  // namespace uk::test
