// Servers on BufferedSocket, which block or rest, under clients that pipeline and read late.

#include <algorithm>
#include <deque>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "uk/syscalls/testing/ends.h"
#include "uk/syscalls/testing/stuck_calls.h"
#include "uk/tests/stress/round.h"
#include "uk/ukthreads.h"

namespace uk::test {
namespace {

// Echoes one line. False at the end of the stream.
bool EchoLine(BufferedSocket& wire, Deadline deadline, Actor& actor) {
  const absl::StatusOr<std::string_view> line = wire.ReadLine(deadline);
  if (absl::IsOutOfRange(line.status())) return false;
  if (!line.ok()) {
    Expect(errno == ENOMEM || errno == ETIMEDOUT, "a read fails only for memory or time");
    return true;
  }
  const auto text = std::make_shared<const std::string>(std::string(*line) + "\n");
  const int way = actor.Below(16);
  const absl::Status sent = way == 0   ? wire.Send(*text)
                            : way == 1 ? wire.SendSoon(*text)
                            : way < 6  ? wire.SendSoon(*text, text)
                                       : wire.Write({*line, "\n"});
  if (!sent.ok()) FailRound(sent.ToString());
  // For long enough that the courier comes.
  for (const Deadline end = actor.OneIn(400) ? absl::Milliseconds(10) : Deadline::Past();
       !end.HasPassed();) {
  }
  actor.Dawdle();
  return true;
}

void Ask(int fd, const std::string& lines, Actor& actor) {
  for (std::size_t at = 0; at < lines.size();) {
    const std::size_t size = std::min<std::size_t>(1 + actor.Below(5000), lines.size() - at);
    const long sent = actor.Persist(
        [&](Deadline until) { return OrError(Send(fd, &lines[at], size, MSG_NOSIGNAL, until)); });
    Expect(sent > 0, "a client can send");
    at += sent;
  }
}

// The stream ends only after the last reply, so one that is left lying is a hang.
void AwaitEchoes(int fd, const std::string& lines, Actor& actor) {
  std::string got(lines.size(), '\0');
  for (std::size_t at = 0; at < got.size();) {
    const std::size_t size = std::min<std::size_t>(1 + actor.Below(20'000), got.size() - at);
    const long received =
        actor.Persist([&](Deadline until) { return OrError(Recv(fd, &got[at], size, 0, until)); });
    Expect(received > 0, "a client can receive");
    at += received;
  }
  Expect(got == lines, "replies arrive once and in order");
  totals.bytes += std::ssize(got);
  shutdown(fd, SHUT_WR);
}

}  // namespace

void ServePipelines(Actor& leader) {
  struct Connection {
    Ends ends;
    std::string lines{};
    std::optional<BufferedSocket> wire{};
  };
  std::deque<Connection> connections;
  std::vector<JoinHandle<>> resters;
  Crew crew(leader);
  for (int i = leader.Below(8); i >= 0; --i) {
    Connection& own =
        connections.emplace_back(Connection{Owned(leader.OneIn(2) ? UnixEnds() : TcpEnds())});
    ResetOnClose(own.ends.far);
    ResetOnClose(own.ends.near);
    const int room = 16384;
    if (leader.OneIn(2)) setsockopt(own.ends.near, SOL_SOCKET, SO_SNDBUF, &room, sizeof room);
    own.wire.emplace(std::move(own.ends.socket));
    own.ends.near = -1;
    for (int line = leader.Below(100); line >= 0; --line) {
      own.lines += std::string(leader.Below(leader.OneIn(10) ? 20'000 : 100), 'a' + line % 26);
      own.lines += '\n';
    }
    if (leader.OneIn(2)) {
      crew.Add("server", [&own](Actor& actor) {
        while (EchoLine(*own.wire, Deadline::Never(), actor)) {
        }
      });
    } else {
      resters.push_back(Spawn([&own, actor = leader.Fork()]() mutable -> Turn<> {
                          do {
                            if (!EchoLine(*own.wire, Deadline::Past(), actor)) return kDone;
                          } while (own.wire->unread().find('\n') != std::string_view::npos);
                          return RestUntilReadable(*own.wire);
                        }).value());
    }
    crew.Add("asker", [&own](Actor& actor) { Ask(own.ends.far, own.lines, actor); });
    crew.Add("hearer", [&own](Actor& actor) { AwaitEchoes(own.ends.far, own.lines, actor); });
  }
}

}  // namespace uk::test
