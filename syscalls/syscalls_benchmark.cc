// Round trips of one byte over loopback TCP, with both ends on one cpu_vp. One iteration is one
// round trip: two sends and two receives. The argument is the number of connections.

#include <benchmark/benchmark.h>

#include <cstdint>
#include <utility>
#include <vector>

#include "uk/reactor/runtime.h"
#include "uk/syscalls/io.h"
#include "uk/syscalls/socket.h"

namespace {

// A descriptor without an owner, behind the calls of a Socket.
class PlainDescriptor {
 public:
  explicit PlainDescriptor(uk::Socket socket) : fd_(socket.Release()) {}
  PlainDescriptor(const PlainDescriptor&) = delete;
  ~PlainDescriptor() { uk::Close(fd_); }

  ssize_t Recv(std::span<char> buffer) const {
    return uk::Recv(fd_, buffer.data(), buffer.size(), 0);
  }
  ssize_t Send(std::string_view data) const { return uk::Send(fd_, data.data(), data.size(), 0); }

 private:
  const int fd_;
};

template <typename End>
void Serve(uk::Socket socket) {
  End end(std::move(socket));
  char buffer[64];
  while (end.Recv(buffer) == 1) end.Send("a");
}

template <typename End>
void Ask(uk::Socket socket, benchmark::State& state, bool& running) {
  End end(std::move(socket));
  char buffer[64];
  while (running && (running = state.KeepRunning())) {
    if (end.Send("a") != 1 || end.Recv(buffer) != 1) state.SkipWithError("a transfer failed");
  }
}

template <typename End>
void Measure(benchmark::State& state, uk::Reactor reactor, int net_vps) {
  const absl::Status status = uk::Run({.cpu_vps = 1, .reactor = reactor, .net_vps = net_vps}, [&] {
    uk::Listener listener = uk::Listener::Listen("127.0.0.1:0").value();
    std::vector<std::pair<uk::Socket, uk::Socket>> connections(state.range(0));
    for (auto& [client, server] : connections) {
      client = uk::Socket::Connect(listener.local_address()).value();
      server = listener.Accept().value();
    }
    bool running = true;
    std::vector<uk::JoinHandle<>> threads;
    for (auto& ends : connections) {
      threads.push_back(uk::Spawn([&] { Serve<End>(std::move(ends.second)); }).value());
      threads.push_back(
          uk::Spawn([&] { Ask<End>(std::move(ends.first), state, running); }).value());
    }
  });
  if (!status.ok()) state.SkipWithError(status.ToString().c_str());
}

void SocketRoundTrip(benchmark::State& state, uk::Reactor reactor, int net_vps = 0) {
  Measure<uk::Socket>(state, reactor, net_vps);
}

void DescriptorRoundTrip(benchmark::State& state, uk::Reactor reactor) {
  Measure<PlainDescriptor>(state, reactor, 0);
}

void Connections(benchmark::internal::Benchmark* benchmark) {
  benchmark->Arg(1)->Arg(128)->MeasureProcessCPUTime()->UseRealTime();
}

BENCHMARK_CAPTURE(SocketRoundTrip, io_uring, uk::Reactor::kIoUring)->Apply(Connections);
BENCHMARK_CAPTURE(SocketRoundTrip, epoll, uk::Reactor::kEpoll)->Apply(Connections);
BENCHMARK_CAPTURE(SocketRoundTrip, poll, uk::Reactor::kPoll)->Apply(Connections);
BENCHMARK_CAPTURE(SocketRoundTrip, epoll_net_vp, uk::Reactor::kEpoll, 1)->Apply(Connections);
BENCHMARK_CAPTURE(SocketRoundTrip, poll_net_vp, uk::Reactor::kPoll, 1)->Apply(Connections);
BENCHMARK_CAPTURE(DescriptorRoundTrip, io_uring, uk::Reactor::kIoUring)->Apply(Connections);
BENCHMARK_CAPTURE(DescriptorRoundTrip, epoll, uk::Reactor::kEpoll)->Apply(Connections);

}  // namespace

BENCHMARK_MAIN();
