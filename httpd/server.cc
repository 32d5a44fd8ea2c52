#include "uk/httpd/server.h"

#include <algorithm>
#include <atomic>
#include <cstdio>
#include <cstdlib>
#include <memory>
#include <new>
#include <optional>
#include <type_traits>
#include <utility>
#include <vector>

#include "uk/httpd/internal/acceptor.h"
#include "uk/httpd/internal/connection.h"
#include "uk/httpd/internal/connection_list.h"
#include "uk/httpd/internal/protocol/syntax.h"
#include "uk/httpd/internal/threads.h"
#include "uk/reactor/runtime.h"
#include "uk/sync/wait_group.h"

namespace uk::http {
namespace internal {
namespace {

constexpr std::size_t kSmallestHeadLimit = 64;
constexpr int kCpuVpsWithOwnCopies = 127;  // Of a PerCpuVp.
constexpr absl::Duration kAcceptPause = absl::Milliseconds(20);
// Fewer than the calls after which the runtime would make the acceptor yield, on its stack.
constexpr int kAcceptsPerTurn = 24;
// At a stop: how many connections are still taken from the listener's queue, and how long a new one
// has to send its first request. Clients retry on a reused connection, but not on a new one.
constexpr int kLastAccepts = 4096;
constexpr absl::Duration kFirstRequestTime = absl::Milliseconds(250);

// For when not even a thread can be spared to say so.
constexpr std::string_view kBusy =
    "HTTP/1.1 503 Service Unavailable\r\nRetry-After: 1\r\nContent-Length: 0\r\n"
    "Connection: close\r\n\r\n";

absl::Status Validate(const ServerOptions& options) {
  const auto mistake = [](std::string_view name, std::string_view rule) {
    return absl::InvalidArgumentError(Concat(name, " must be ", rule));
  };
  if (options.max_connections == 0) return mistake("max_connections", "at least 1");
  for (const auto& [name, size] : {std::pair("max_request_line", options.max_request_line),
                                   std::pair("max_head", options.max_head)}) {
    if (size < kSmallestHeadLimit)
      return mistake(name, Concat("at least ", Digits(kSmallestHeadLimit)));
  }
  for (const auto& [name, timeout] : {std::pair("idle_timeout", options.idle_timeout),
                                      std::pair("head_timeout", options.head_timeout),
                                      std::pair("body_timeout", options.body_timeout),
                                      std::pair("send_timeout", options.send_timeout)}) {
    if (timeout <= absl::ZeroDuration()) return mistake(name, "longer than zero");
  }
  if (options.grace < absl::ZeroDuration()) return mistake("grace", "zero or longer");
  return absl::OkStatus();
}

// Null is the caller's own set.
absl::StatusOr<CpuVpSet*> ChooseSet(Model model) {
  if (model == Model::kPthread) return nullptr;
  Runtime* runtime = Runtime::Current();
  if (runtime == nullptr) {
    return absl::FailedPreconditionError("Serve must be called on a user thread, as in uk::Run");
  }
  if (model == Model::kUk) return nullptr;
  std::vector<int> others;
  for (int index = 0; index < runtime->cpu_vp_count(); ++index) {
    if (index != CurrentCpuVp()) others.push_back(index);
  }
  if (others.empty()) return absl::InvalidArgumentError("uk_set needs at least 2 cpu_vps");
  return runtime->CreateSet(std::move(others));
}

}  // namespace

class ServerCore {
 public:
  explicit ServerCore(ServerOptions options)
      : site_(std::move(options)), status_(Validate(site_.policy.options)) {}

  void Handle(std::string_view prefix, Handler handler) {
    if (served_) {
      std::fputs("uk::http::Server::Handle was called after Serve\n", stderr);
      std::abort();
    }
    status_.Update(site_.router.Add(prefix, std::move(handler)));
  }
  const absl::Status& status() const { return status_; }
  absl::Status Serve(Listener listener);
  void Stop();
  ServerStats stats();

 private:
  // A connection, from when its thread has started.
  struct Guest {
    Guest(ServerCore& server, Socket socket)
        : connection(server.site_, std::move(socket)), member(server.connections_, connection) {}

    Connection connection;
    const ConnectionList::Member member;
  };

  // The function of a connection's thread, in a form that rests and one that blocks.
  struct Visit {
    std::optional<Rest> Serve(WaitStatus woken);

    ServerCore& server;
    Socket socket;
    bool admitted;
    std::unique_ptr<Guest> guest{};
  };
  struct RestingVisit : Visit {
    Turn<> operator()(WaitStatus woken) {
      if (const std::optional<Rest> rest = Serve(woken)) return *rest;
      return kDone;
    }
  };
  struct BlockingVisit : Visit {
    void operator()() { Serve(WaitStatus::kOk); }
  };

  const ServerOptions& options() const { return site_.policy.options; }
  ThreadKind thread_kind() const {
    return options().model == Model::kPthread ? ThreadKind::kKernel : ThreadKind::kUser;
  }
  bool rests() const { return options().rest && thread_kind() == ThreadKind::kUser; }
  std::atomic<std::size_t>& gauge(bool admitted) { return admitted ? open_ : turning_away_; }

  absl::Status AcceptUntilStopped();
  absl::Status AcceptOnRestingThread();
  Turn<absl::Status> AcceptSome();
  std::optional<absl::Status> AfterFailedAccept(const absl::Status& failure);
  void Admit(Socket socket) {
    rests() ? AdmitAs<RestingVisit>(std::move(socket)) : AdmitAs<BlockingVisit>(std::move(socket));
  }
  template <typename Function>
  void AdmitAs(Socket socket);
  void Drain();
  void AwaitThreads(Deadline deadline);

  Site site_;
  absl::Status status_;
  std::atomic<bool> served_{false};
  CpuVpSet* set_ = nullptr;
  Acceptor acceptor_;
  ConnectionList connections_;

  std::atomic<bool> stop_called_{false};
  Canceller accepting_;
  Canceller grace_;

  WaitGroup threads_;
  std::atomic<std::size_t> open_{0};
  std::atomic<std::size_t> turning_away_{0};
  std::atomic<std::uint64_t> accepted_{0};
  std::atomic<std::uint64_t> refused_{0};
  std::atomic<std::uint64_t> accept_pauses_{0};
};

absl::Status ServerCore::Serve(Listener listener) {
  if (!status_.ok()) return status_;
  const absl::StatusOr<CpuVpSet*> set = ChooseSet(options().model);
  if (!set.ok()) return set.status();
  if (served_.exchange(true)) return absl::FailedPreconditionError("a server serves only once");
  set_ = *set;
  site_.counts_are_private = thread_kind() == ThreadKind::kUser &&
                             Runtime::Current()->cpu_vp_count() <= kCpuVpsWithOwnCopies;
  if (absl::Status started = site_.log.Start(thread_kind(), set_); !started.ok()) return started;

  acceptor_.Open(std::move(listener), /*in_kernel=*/options().model != Model::kUk);
  absl::Status status =
      rests() && options().model == Model::kUk ? AcceptOnRestingThread() : AcceptUntilStopped();

  const CancelScope uncancelled(CancelScope::Shielded{});
  Drain();
  site_.log.Close();
  return status;
}

absl::Status ServerCore::AcceptUntilStopped() {
  const Canceller::Scope scope(accepting_);
  while (!site_.policy.stopping.load()) {
    absl::StatusOr<Socket> socket = acceptor_.Accept();
    if (socket.ok()) {
      Admit(*std::move(socket));
    } else if (std::optional<absl::Status> end = AfterFailedAccept(socket.status())) {
      return *std::move(end);
    } else {
      Sleep(kAcceptPause);
    }
  }
  return absl::OkStatus();
}

// Serve's caller has frames, so a handler on its cpu_vp could keep it from accepting.
absl::Status ServerCore::AcceptOnRestingThread() {
  auto thread =
      Spawn({.name = "acceptor", .placement = Placement::kLocal, .counts_to_max_threads = false},
            [this] { return AcceptSome(); });
  if (!thread.ok()) return AcceptUntilStopped();
  const Canceller::Scope scope(accepting_);
  const bool interrupted = thread->Wait() == WaitStatus::kInterrupted;
  thread->Cancel();
  const absl::Status status = thread->Join();
  return interrupted ? absl::ErrnoToStatus(EINTR, "cannot accept a connection") : status;
}

Turn<absl::Status> ServerCore::AcceptSome() {
  for (int i = 0; i < kAcceptsPerTurn; ++i) {
    if (site_.policy.stopping.load()) return absl::OkStatus();
    absl::StatusOr<Socket> socket = acceptor_.TryAccept();
    if (socket.ok()) {
      Admit(*std::move(socket));
    } else if (absl::IsDeadlineExceeded(socket.status())) {
      return acceptor_.RestUntilConnection();
    } else if (std::optional<absl::Status> end = AfterFailedAccept(socket.status())) {
      return *std::move(end);
    } else {
      return RestUntil(kAcceptPause);
    }
  }
  return RestUntil(Deadline::Past());
}

// What Serve is to return, or nothing if it should pause and go on.
std::optional<absl::Status> ServerCore::AfterFailedAccept(const absl::Status& failure) {
  if (site_.policy.stopping.load() || CheckCancelled() != WaitStatus::kOk) return absl::OkStatus();
  if (!absl::IsResourceExhausted(failure)) return failure;
  accept_pauses_.fetch_add(1, std::memory_order_relaxed);
  return std::nullopt;
}

template <typename Function>
void ServerCore::AdmitAs(Socket socket) {
  accepted_.fetch_add(1, std::memory_order_relaxed);
  const bool admitted = open_.load(std::memory_order_relaxed) < options().max_connections;
  Function visit{{*this, std::move(socket), admitted}};
  // A proper refusal takes a thread and a descriptor for a moment, so those are limited as well.
  const std::size_t max_turning_away = std::max<std::size_t>(8, options().max_connections / 16);
  bool started = false;
  if (admitted || turning_away_.load(std::memory_order_relaxed) < max_turning_away) {
    threads_.Add();
    gauge(admitted).fetch_add(1, std::memory_order_relaxed);
    const ThreadOptions thread_options{.name = "connection", .set = set_};
    if constexpr (std::is_same_v<Function, RestingVisit>) {
      started = SpawnDetached(thread_options, std::move(visit)).ok();
    } else {
      started = StartDetached(thread_kind(), thread_options, std::move(visit)).ok();
    }
    if (!started) {
      gauge(admitted).fetch_sub(1, std::memory_order_relaxed);
      threads_.Done();
    }
  }
  if (!admitted || !started) refused_.fetch_add(1, std::memory_order_relaxed);
  // NOLINTNEXTLINE(bugprone-use-after-move): a failed spawn leaves its function alone.
  if (!started) visit.socket.Send(kBusy, Deadline::Past());
}

// Returns nothing once the connection has ended.
std::optional<Rest> ServerCore::Visit::Serve(WaitStatus woken) {
  try {
    if (guest == nullptr) guest = std::make_unique<Guest>(server, std::move(socket));
    if (!admitted) {
      guest->connection.TurnAway();
    } else if (!server.rests()) {
      guest->connection.Serve();
    } else if (std::optional<Rest> rest = guest->connection.TakeTurn(woken)) {
      return rest;
    }
  } catch (const std::bad_alloc&) {
    // Closing this connection is the remedy.
  }
  if (guest != nullptr) guest->connection.Finish();
  guest.reset();
  server.gauge(admitted).fetch_sub(1, std::memory_order_relaxed);
  server.threads_.Done();
  return std::nullopt;
}

void ServerCore::Drain() {
  site_.policy.stopping.store(true);
  for (int i = 0; i < kLastAccepts; ++i) {
    absl::StatusOr<Socket> socket = acceptor_.TryAccept();
    if (!socket.ok()) break;
    Admit(*std::move(socket));
  }
  acceptor_.Close();
  {
    const Canceller::Scope scope(grace_, options().grace);
    connections_.EndAllWithin(Connection::Phase::kBetweenRequests);
    AwaitThreads(kFirstRequestTime);
    connections_.EndAllWithin(Connection::Phase::kBeforeFirstRequest);
    AwaitThreads(Deadline::Never());
  }
  connections_.EndAllWithin(Connection::Phase::kInRequest);
  AwaitThreads(Deadline::Never());
}

void ServerCore::AwaitThreads(Deadline deadline) {
  while (threads_.Wait(deadline) == WaitStatus::kInterrupted) {
  }
}

void ServerCore::Stop() {
  if (stop_called_.exchange(true)) grace_.Cancel();
  site_.policy.stopping.store(true);
  acceptor_.Interrupt();
  accepting_.Cancel();
}

ServerStats ServerCore::stats() {
  ServerStats stats = {.connections_open = open_.load(std::memory_order_relaxed),
                       .connections = accepted_.load(std::memory_order_relaxed),
                       .connections_refused = refused_.load(std::memory_order_relaxed),
                       .accept_pauses = accept_pauses_.load(std::memory_order_relaxed),
                       .log_lines_dropped = site_.log.lines_dropped()};
  site_.counts.ForEach([&stats](const ResponseCounts& counts) {
    for (std::size_t i = 0; i < stats.responses.size(); ++i) {
      stats.responses[i] += counts.by_class[i].load(std::memory_order_relaxed);
    }
    stats.body_bytes_sent += counts.body_bytes.load(std::memory_order_relaxed);
  });
  return stats;
}

}  // namespace internal

Server::Server(ServerOptions options)
    : core_(std::make_unique<internal::ServerCore>(std::move(options))) {}

Server::~Server() = default;

void Server::Handle(std::string_view prefix, Handler handler) {
  core_->Handle(prefix, std::move(handler));
}

absl::Status Server::status() const { return core_->status(); }

absl::Status Server::Serve(Listener listener) { return core_->Serve(std::move(listener)); }

absl::Status Server::Serve(std::string_view address) {
  absl::StatusOr<Listener> listener = Listener::Listen(address);
  return listener.ok() ? Serve(*std::move(listener)) : listener.status();
}

void Server::Stop() { core_->Stop(); }

ServerStats Server::stats() const { return core_->stats(); }

}  // namespace uk::http
