// What the tests of real libraries share.

#ifndef UK_TESTS_LIBRARIES_HARNESS_H_
#define UK_TESTS_LIBRARIES_HARNESS_H_

#include <netinet/in.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "uk/reactor/testing/runtime_fixture.h"
#include "uk/syscalls/address.h"

namespace uk::test {

template <typename T, typename Free>
std::unique_ptr<T, Free> Own(T* object, Free free) {
  return {object, free};
}

inline std::vector<RuntimeShape> ShapesWithOneCpuVp() {
  std::vector<RuntimeShape> shapes = EveryRuntimeShape();
  std::erase_if(shapes, [](const RuntimeShape& shape) { return shape.cpu_vps != 1; });
  if (kSanitized) shapes.resize(1);  // They are slow there.
  return shapes;
}

// A plain socket on a free loopback port.
struct Port {
  Port() {
    const int on = 1;
    setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on);
    const Address any = *Address::Parse("127.0.0.1:0");
    EXPECT_EQ(bind(fd, any.data(), any.size()), 0);
    sockaddr_in bound{};
    socklen_t size = sizeof bound;
    getsockname(fd, reinterpret_cast<sockaddr*>(&bound), &size);
    address = Address(reinterpret_cast<sockaddr*>(&bound), size);
  }
  ~Port() { close(fd); }

  const int fd = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
  Address address;
};

// A child process that is to listen on a loopback port.
class Server {
 public:
  explicit Server(const std::function<std::vector<std::string>(const std::string& port)>& command,
                  int stop_signal = SIGKILL)
      : stop_signal_(stop_signal) {
    std::vector<std::string> words = command(std::to_string(port()));
    std::vector<char*> arguments(words.size() + 1);
    for (std::size_t i = 0; i < words.size(); ++i) arguments[i] = words[i].data();
    pid_ = fork();
    if (pid_ != 0) return;
    prctl(PR_SET_PDEATHSIG, stop_signal);
    execv(arguments[0], arguments.data());
    _exit(127);
  }
  ~Server() {
    if (!running()) return;
    kill(pid_, stop_signal_);
    waitpid(pid_, nullptr, 0);
  }

  int port() const { return reserved_.address.port(); }
  bool running() const { return pid_ > 0 && waitpid(pid_, nullptr, WNOHANG) == 0; }

 private:
  const int stop_signal_;
  Port reserved_;  // It does not listen, so the server can bind there too.
  pid_t pid_ = -1;
};

}  // namespace uk::test

#endif  // UK_TESTS_LIBRARIES_HARNESS_H_
