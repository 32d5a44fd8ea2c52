// Workloads of reactor and syscalls. Every TCP connection ends with a reset, so that a long run
// leaves no ports in TIME_WAIT.

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>

#include "uk/syscalls/testing/ends.h"
#include "uk/syscalls/testing/stuck_calls.h"
#include "uk/tests/stress/faults.h"
#include "uk/tests/stress/round.h"
#include "uk/ukthreads.h"

namespace uk::test {
namespace {

Ends MaybeOwned(Ends ends, Actor& actor) {
  return actor.OneIn(3) ? std::move(ends) : Owned(std::move(ends));
}

Ends AnyStream(Actor& actor) {
  if (actor.OneIn(2)) return MaybeOwned(UnixEnds(), actor);
  Ends ends = TcpEnds();
  ResetOnClose(ends.near);
  ResetOnClose(ends.far);
  return MaybeOwned(std::move(ends), actor);
}

// Sends part of the stream that `file` holds whole.
long SendSomehow(int fd, bool is_socket, int file, off_t at, std::size_t size, Actor& actor) {
  std::string text = Pattern(size, at);
  iovec pieces[] = {{text.data(), size / 2}, {&text[size / 2], size - size / 2}};
  const int way = actor.Below(is_socket ? 5 : 3);
  return actor.Persist([&](Deadline deadline) {
    const msghdr message{.msg_iov = pieces, .msg_iovlen = 2};
    return OrError(way == 0   ? Write(fd, text.data(), size, deadline)
                   : way == 1 ? Writev(fd, pieces, 2, deadline)
                   : way == 2 ? SendFile(fd, file, &at, size, deadline)
                   : way == 3 ? Send(fd, text.data(), size, 0, deadline)
                              : SendMsg(fd, &message, 0, deadline));
  });
}

long ReceiveSomehow(int fd, bool is_socket, std::string& buffer, Actor& actor) {
  if (actor.OneIn(6)) {
    pollfd items[] = {{fd, POLLIN}, {fd, POLLPRI}};
    const long ready = actor.Persist([&](Deadline deadline) {
      const long result = OrError(Poll(items, 2, deadline));
      return result == 0 ? -ETIMEDOUT : result;
    });
    Expect(ready > 0 && (items[0].revents & POLLIN) != 0, "Poll finds the stream readable");
  }
  const int way = actor.Below(is_socket ? 5 : 1);
  return actor.Persist([&](Deadline deadline) {
    return OrError(
        way == 0 ? Read(fd, buffer.data(), buffer.size(), deadline)
                 : Recv(fd, buffer.data(), buffer.size(), way == 1 ? MSG_WAITALL : 0, deadline));
  });
}

void AddFlow(Crew& crew, int from, int to, bool is_socket, const Ends& file, int total) {
  const auto piece = [total](Actor& actor, int at) {
    return std::min(1 + actor.Below(actor.OneIn(4) ? 100'000 : 2000), total - at);
  };
  crew.Add("writer", [=, &file](Actor& actor) {
    for (int at = 0; at < total;) {
      const long sent = SendSomehow(from, is_socket, file.near, at, piece(actor, at), actor);
      if (sent <= 0) ExpectEqual(sent, 1, "the result of a send");
      at += static_cast<int>(sent);
    }
  });
  crew.Add("reader", [=](Actor& actor) {
    for (int at = 0; at < total;) {
      std::string buffer(piece(actor, at), '\0');
      const long got = ReceiveSomehow(to, is_socket, buffer, actor);
      if (got <= 0) ExpectEqual(got, 1, "the result of a receive");
      Expect(buffer.starts_with(Pattern(got, at)), "bytes arrive once and in order");
      at += static_cast<int>(got);
    }
    totals.bytes += total;
  });
}

void StreamBytes(Actor& leader) {
  const int total = 1 + leader.Below(500'000);
  const Ends file = FileEnds(Pattern(total));
  const int kind = leader.Below(6);
  const Ends ends = kind == 0 ? PipeEnds() : kind == 1 ? FifoEnds() : AnyStream(leader);
  const bool is_socket = kind > 1;
  const int room = 32768;
  if (is_socket) setsockopt(ends.near, SOL_SOCKET, SO_SNDBUF, &room, sizeof room);
  {
    Crew crew(leader);
    AddFlow(crew, ends.far, ends.near, is_socket, file, total);
    if (is_socket) AddFlow(crew, ends.near, ends.far, is_socket, file, total);
  }
  pollfd item{.fd = ends.near, .events = POLLIN};
  ExpectEqual(poll(&item, 1, 0), 0, "streams with bytes to spare");
}

void SendNumber(int fd, int number, Actor& actor) {
  const long sent = actor.Persist([&](Deadline until) {
    return OrError(Send(fd, &number, sizeof number, MSG_NOSIGNAL, until));
  });
  ExpectEqual(sent, sizeof number, "the result of sending a number");
}

// Returns -1 at the end of the stream or an error. The buffer is roomy, so each read is short.
int ReceiveNumber(int fd, Actor& actor) {
  int numbers[kMaxUncutSize / sizeof(int)];
  const long size = actor.Persist(
      [&](Deadline until) { return OrError(Recv(fd, numbers, sizeof numbers, 0, until)); });
  if (size > 0) ExpectEqual(size, sizeof(int), "the size of a number");
  return size > 0 ? numbers[0] : -1;
}

void Rally(Actor& leader) {
  const Ends ends = leader.OneIn(3) ? MaybeOwned(UnixEnds(SOCK_DGRAM), leader) : AnyStream(leader);
  const int strokes = 1 + leader.Below(100);
  Crew crew(leader);
  for (const int fd : {ends.near, ends.far}) {
    crew.Add("player", [&, fd](Actor& actor) {
      for (int stroke = 0; stroke < strokes; ++stroke) {
        if (fd == ends.near) SendNumber(fd, stroke, actor);
        ExpectEqual(ReceiveNumber(fd, actor), stroke, "the number of a message");
        if (fd == ends.far) SendNumber(fd, stroke, actor);
      }
      totals.messages += strokes;
    });
  }
}

// A connect that is cut short may have reached the listener all the same, and then sends nothing.
void ServeConnections(Actor& leader) {
  const bool is_tcp = leader.OneIn(2);
  Ends ends = Owned(ListenerEnds(is_tcp ? AF_INET : AF_UNIX, is_tcp ? 1024 : leader.Below(4)));
  const bool owned = !leader.OneIn(3);
  if (!owned) ExpectEqual(ends.listener.Release(), ends.near, "a released descriptor");
  const Address address = LocalAddress(ends.near);
  const int clients = 1 + leader.Below(4);
  const int each = 1 + leader.Below(8);
  std::vector<Tally> served(static_cast<std::size_t>(clients) * each);

  const auto accept = [&](Deadline deadline) -> long {
    if (!owned) return OrError(Accept(ends.near, nullptr, nullptr, 0, deadline));
    absl::StatusOr<Socket> socket = ends.listener.Accept(deadline);
    return socket.ok() ? socket->Release() : -errno;
  };
  const auto serve = [&](Actor& actor) {
    for (long fd = 0; (fd = actor.Persist(accept)) != -EINVAL;) {
      if (fd < 0) ExpectEqual(fd, 0, "the result of an accept");
      const Ends connection = MaybeOwned({static_cast<int>(fd), -1}, actor);
      ResetOnClose(connection.near);
      const int number = ReceiveNumber(connection.near, actor);
      if (number < 0) continue;
      served[number] += 1;
      SendNumber(connection.near, number, actor);
      ExpectEqual(ReceiveNumber(connection.near, actor), -1, "what follows a request");
    }
  };
  const auto ask = [&](int number, Actor& actor) {
    absl::StatusOr<Socket> socket;
    const long result = actor.Persist([&](Deadline deadline) {
      socket = Socket::Connect(address, deadline);
      return socket.ok() ? 0 : -errno;
    });
    ExpectEqual(result, 0, "the result of a connect");
    ResetOnClose(socket->fd());
    SendNumber(socket->fd(), number, actor);
    ExpectEqual(ReceiveNumber(socket->fd(), actor), number, "the number of a reply");
  };
  {
    Crew acceptors(leader);
    // A kernel thread would accept behind the runtime's back, as another process does.
    for (int i = leader.Below(4); i >= 0; --i) {
      owned ? acceptors.Add("acceptor", serve) : acceptors.AddUserThread("acceptor", serve);
    }
    {
      Crew crew(leader);
      for (int i = 0; i < clients; ++i) {
        crew.Add("client", [&, i](Actor& actor) {
          for (int number = i * each; number < (i + 1) * each; ++number) ask(number, actor);
        });
      }
    }
    shutdown(ends.near, SHUT_RD);
  }
  for (const Tally& times : served) ExpectEqual(times.get(), 1, "servings of a connection");
  totals.connections += std::ssize(served);
}

// The other workloads reuse the number at once, and would miss any byte that these calls took.
void CloseUnderCalls(Actor& leader) {
  for (int round = leader.Below(8); round >= 0; --round) {
    absl::StatusOr<std::pair<Socket, Socket>> ends;
    leader.Persist(
        [&](Deadline /*deadline*/) { return (ends = Socket::Pair()).ok() ? 0 : -errno; });
    Socket& socket = ends.value().first;
    Crew crew(leader);
    for (int i = leader.Below(4); i >= 0; --i) {
      crew.Add("doomed", [&](Actor& actor) {
        std::string buffer(100'000, '\0');
        const bool sends = actor.OneIn(2);
        long result = 0;
        do {
          result = actor.Persist([&](Deadline until) {
            return OrError(sends ? socket.Send(buffer, until) : socket.Recv(buffer, until));
          });
        } while (sends && result > 0);
        ExpectEqual(result, -EBADF, "the result of a call on a closed socket");
      });
    }
    Sleep(absl::Microseconds(leader.Below(300)));
    ExpectEqual(socket.Close(), 0, "the result of Close");
  }
}

void ShareFile(Actor& leader) {
  const std::string path = NewPath();
  const auto open = [&](int flags, Actor& actor) {
    const long fd =
        actor.Persist([&](Deadline) { return OrError(Open(path.c_str(), flags, 0600)); });
    Expect(fd >= 0, "a file opens");
    return Ends(static_cast<int>(fd), -1);
  };
  const Ends file = open(O_WRONLY | O_CREAT, leader);
  const int size = 1 + leader.Below(20'000);
  {
    Crew crew(leader);
    for (int part = leader.Below(4); part >= 0; --part) {
      crew.Add("scribe", [&, at = off_t{part} * size](Actor& actor) {
        const std::string text = Pattern(size, at);
        const auto write = [&](Deadline) {
          return OrError(Pwrite(file.near, text.data(), size, at));
        };
        ExpectEqual(actor.Persist(write), size, "bytes written to a file");
        const Ends own = open(O_RDONLY, actor);
        std::string got(size, '\0');
        const auto read = [&](Deadline) { return OrError(Pread(own.near, got.data(), size, at)); };
        ExpectEqual(actor.Persist(read), size, "bytes read from a file");
        Expect(got == text, "a file keeps its bytes");
        totals.bytes += size;
      });
    }
  }
  unlink(path.c_str());
}

constexpr Workload kWorkloads[] = {{"stream", StreamBytes},
                                   {"rally", Rally},
                                   {"connections", ServeConnections},
                                   {"close", CloseUnderCalls},
                                   {"file", ShareFile}};

}  // namespace

std::span<const Workload> IoWorkloads() { return kWorkloads; }

}  // namespace uk::test
