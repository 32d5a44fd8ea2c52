// Generate, of script.h. It leaves out what the kernel answers differently from one run to the next
// or answers late, and the differences that the README lists. A comment marks each omission.

#include <poll.h>
#include <sys/socket.h>

#include <algorithm>

#include "uk/syscalls/testing/blocked_signals.h"
#include "uk/syscalls/testing/differential/script.h"
#include "uk/syscalls/testing/interrupter.h"

namespace uk::test::differential {
namespace {

using enum Kind;
using enum Verb;

constexpr int kSteps = 16;

class Generator {
 public:
  explicit Generator(std::uint64_t seed)
      : random_(seed),
        kind_(static_cast<Kind>(seed % static_cast<int>(Kind::kCount))),
        script_{kind_, random_.Below(12), {}} {}

  Script Run() {
    if (random_.OneIn(6)) Add({.verb = kSetNonBlocking, .flags = 1});
    while (script_.steps.size() < kSteps) {
      const Action action = random_.Below(5) < 3 ? AnyCall() : AnyEvent();
      if (Suits(action) && !IsLeftOut(action)) Add(action);
    }
    return script_;
  }

 private:
  void Add(const Action& action) {
    if (action.verb == kSetTimeouts) times_out_ = action.flags == kShortTimeout;
    script_.steps.push_back({action, ReleasesOf(action)});
    if (SendsCopies(action)) script_.steps.push_back({{kPeerDrains}, {}});
  }

  // Whether the script has that already, as a step or as a release.
  bool Has(Verb verb) const {
    return std::ranges::any_of(script_.steps, [verb](const Step& step) {
      return step.action.verb == verb ||
             std::ranges::count(step.releases, verb, &Action::verb) != 0;
    });
  }

  template <typename T>
  T Pick(std::initializer_list<T> values) {
    return values.begin()[random_.Below(static_cast<int>(values.size()))];
  }

  int SomeOf(std::initializer_list<int> flags, int one_in) {
    int chosen = 0;
    for (const int flag : flags) chosen |= random_.OneIn(one_in) ? flag : 0;
    return chosen;
  }

  bool Is(std::initializer_list<Kind> kinds) const { return IsOneOf(kind_, kinds); }
  bool Listens() const { return Is({kTcpListener, kUnixListener}); }
  bool Connects() const { return Is({kTcpClient, kUnixClient}); }

  // Where the kernel's sendfile passes pages the runtime's copies them, and a Unix socket holds
  // less of copies. So how much it takes before it is full is not compared.
  bool SendsCopies(const Action& call) const {
    return call.verb == kSendFile &&
           Is({kUnixStream, kSeqpacket, kDatagramPair, kOneWayDatagram, kUnixClient});
  }

  // A TCP receive without a buffer returns 0 at any wake-up, even that of an error.
  bool OnlyAwaitsData(const Action& call) const {
    return IsTcp(kind_) && Receives(call.verb) && (call.size == 0 || call.pieces == 0);
  }

  // Where this stops depends on urgent data in a way that no call can ask about.
  bool PeeksAtAll(const Action& call) const {
    constexpr int kBoth = MSG_PEEK | MSG_WAITALL;
    return IsTcp(kind_) && Receives(call.verb) && (call.flags & kBoth) == kBoth;
  }

  // All the small sizes of a script fit in a terminal or a TCP socket.
  std::size_t SmallSize() {
    if (kind_ == kEventfd && !random_.OneIn(4)) return 8;
    if (IsTerminal(kind_) || !random_.OneIn(4)) return Pick({0, 1, 2, 3, 8, 8, 20, 50});
    return Pick({1000, 2500, 4096, 4097});
  }

  Verb AnyTransfer() {
    const bool suits_sockets = IsSocket(kind_) != random_.OneIn(kind_ == kFile ? 20 : 10);
    const bool positional =
        !IsSocket(kind_) && Is({kFile, kDevice}) ? random_.OneIn(2) : random_.OneIn(20);
    bool sends = random_.OneIn(2);
    if (Is({kPipeToRead, kFifoToRead, kFifoWithoutWriter})) sends = random_.OneIn(12);
    if (Is({kPipeToWrite, kFifoToWrite})) sends = !random_.OneIn(12);
    if (positional) return sends ? Pick({kPwrite, kPwritev}) : Pick({kPread, kPreadv});
    if (suits_sockets && !random_.OneIn(4)) {
      return sends ? Pick({kSend, kSendTo, kSendMsg}) : Pick({kRecv, kRecvFrom, kRecvMsg});
    }
    return sends ? Pick({kWrite, kWrite, kWritev, kSendFile}) : Pick({kRead, kReadv});
  }

  Action Transfer() {
    Action call{AnyTransfer(), random_.OneIn(6) ? kHuge : SmallSize()};
    const Verb verb = call.verb;
    if (IsOneOf(verb, {kReadv, kPreadv, kRecvMsg, kWritev, kPwritev, kSendMsg})) {
      call.pieces = Pick({0, 1, 2, 2, 3, 3, 5, 40});
    }
    if (IsOneOf(verb, {kPread, kPreadv, kPwrite, kPwritev})) call.offset = AnyOffset();
    if (verb == kSendFile)
      call.offset = Pick<off_t>({-1, -1, 0, 0, 4000, kHuge + 4000, 2 * kHuge, -2});
    if (IsOneOf(verb, {kRecv, kRecvFrom, kRecvMsg})) {
      call.flags = SomeOf({MSG_WAITALL}, 3) | SomeOf({MSG_PEEK, MSG_DONTWAIT, MSG_TRUNC}, 6) |
                   SomeOf({MSG_OOB, MSG_ERRQUEUE, MSG_CMSG_CLOEXEC}, 20);
    }
    if (IsOneOf(verb, {kSend, kSendTo, kSendMsg})) {
      call.flags = SomeOf({MSG_NOSIGNAL, MSG_DONTWAIT}, 4) | SomeOf({MSG_EOR}, 12);
      if (call.size != kHuge) call.flags |= SomeOf({MSG_OOB}, 16);
      if (!IsTcp(kind_)) call.flags |= SomeOf({MSG_MORE}, 12);  // TCP would hold it for 200 ms.
    }
    call.addressed = IsOneOf(verb, {kRecvFrom, kRecvMsg, kSendTo, kSendMsg}) && random_.OneIn(2);
    call.with_descriptor = IsOneOf(verb, {kRecvMsg, kSendMsg}) && random_.OneIn(3);
    if (kind_ == kTcpClient && Sends(verb) && call.addressed) call.flags |= MSG_FASTOPEN;
    if (random_.OneIn(12))
      call.flaw = static_cast<Flaw>(random_.Below(static_cast<int>(Flaw::kCount)));
    return call;
  }

  off_t AnyOffset() {
    constexpr off_t kLimit = FileSizeLimit::kBytes;
    return random_.OneIn(4) ? Pick<off_t>({-1, kLimit - 2, kLimit}) : Pick({0, 3, 4095, 20'000});
  }

  Action AnyCall() {
    if (Listens() ? !random_.OneIn(3) : random_.OneIn(60)) {
      return {.verb = kAccept,
              .flags = SomeOf({SOCK_NONBLOCK, SOCK_CLOEXEC}, 3) | SomeOf({1}, 20),
              .addressed = random_.OneIn(2)};
    }
    if (Connects() && random_.OneIn(3)) {
      return {.verb = kConnect, .flaw = random_.OneIn(10) ? Flaw::kLongAddress : Flaw::kNone};
    }
    if (random_.OneIn(8)) {
      return {.verb = kPoll,
              .flags = SomeOf({POLLIN}, 2) | SomeOf({POLLOUT, POLLPRI, POLLRDHUP}, 3),
              .offset = Pick({0, kShortTimeout, -1, -1, -1, kLongTimeout}),
              .flaw = random_.OneIn(20) ? Flaw::kDescriptor : Flaw::kNone};
    }
    return random_.OneIn(60) ? Action{kFsync} : Transfer();
  }

  Action AnyEvent() {
    switch (random_.Below(24)) {
      case 0:
        return {.verb = kSetNonBlocking, .flags = Pick({0, 1, 1})};
      case 1:
        return {.verb = kSetTimeouts, .flags = Pick({0, kShortTimeout, kLongTimeout})};
      case 2:
        return AnyEnding();
      case 3:
      case 4:
        return {kFill};
      case 5:
      case 6:
        return {kPeerDrains};
      case 7:
      case 8:
        return {.verb = kSeek, .offset = AnyOffset()};
      case 9:
        return {kPeerAccepts};
      default:
        return AnyInput();
    }
  }

  Action AnyInput() {
    if (Listens()) return {kPeerConnects};
    if (random_.OneIn(8)) return {Pick({kPeerSendsUrgent, kPeerSendsDescriptor}), 1};
    return {kPeerSends, SmallSize()};
  }

  Action AnyEnding() {
    const Verb verb = Pick({kPeerCloses, kPeerCloses, kPeerResets, kPeerShutsDown, kShutDown});
    if (verb != kPeerShutsDown && verb != kShutDown) return {verb};
    const bool only_writes = IsTcp(kind_) && verb == kPeerShutsDown;
    return {.verb = verb,
            .flags = only_writes ? SHUT_WR : Pick<int>({SHUT_RD, SHUT_WR, SHUT_RDWR})};
  }

  bool Suits(const Action& action) const {
    switch (action.verb) {
      case kPeerSends:
      case kPeerDrains:
        return !Listens() && !Is({kFile, kDevice, kFifoWithoutWriter});
      case kPeerSendsUrgent:
        return Is({kTcp, kUnixStream});
      case kPeerSendsDescriptor:
        return Is({kUnixStream, kSeqpacket, kDatagramPair});
      case kPeerCloses:
        return !Listens() && !Is({kFile, kDevice, kFifoWithoutWriter, kFifoBothWays, kEventfd});
      case kPeerResets:
        return IsTcp(kind_);
      case kPeerShutsDown:
        return IsSocket(kind_) && !Listens();
      case kPeerAccepts:
        return Connects();
      case kShutDown:
      case kSetTimeouts:
        return IsSocket(kind_);
      case kFill:
        return !HasVagueCapacity(kind_) && !Listens() && !Is({kUdp, kFile, kDevice, kEventfd});
      case kSeek:
        return kind_ == kFile;
      default:
        return true;
    }
  }

  bool IsLeftOut(const Action& action) const {
    // The kernel's second connect waits for ever while the first is deferred.
    if (action.verb == kConnect) return DefersConnect(kind_, script_.variant) && Has(kConnect);
    // A ring that has not heard of this takes a shutdown for an empty datagram.
    if (action.verb == kSetNonBlocking) return Is({kUdp, kDatagramPair, kOneWayDatagram});
    if (OnlyAwaitsData(action)) return kind_ != kTcp || times_out_;
    if (PeeksAtAll(action)) return Has(kPeerSendsUrgent);
    if (!Sends(action.verb)) return false;
    // A Fast Open holds back the last packet of its handshake for bytes to go with it.
    const bool is_empty = action.size == 0 || action.pieces == 0 || action.flaw != Flaw::kNone;
    if (kind_ == kTcpClient && (is_empty || action.verb == kSendFile)) return true;
    if (action.size != kHuge) return false;
    // Nothing ends a master's write once the other side has closed.
    if (kind_ == kTerminalMaster) return Has(kPeerCloses);
    return action.verb == kSendFile && (kind_ == kUdp || (SendsCopies(action) && times_out_));
  }

  bool MayBlock(const Action& call) const {
    if (call.verb == kPoll) return call.offset != 0 && call.offset != kShortTimeout;
    if (!IsCall(call.verb) || times_out_ || Is({kFile, kDevice})) return false;
    // These may sleep for a moment, and then end by themselves.
    if (call.verb == kConnect) return kind_ == kUnixClient;
    return !Sends(call.verb) || !HasVagueCapacity(kind_) || call.size == kHuge;
  }

  // Of a call that receives, accepts or polls.
  Action AnyRelease(const Action& call) {
    if (random_.OneIn(10) && !OnlyAwaitsData(call)) return AnyEnding();
    if (call.verb == kPoll && random_.OneIn(3)) return {kPeerDrains};
    const Action input = AnyInput();
    return PeeksAtAll(call) || OnlyAwaitsData(call) ? Action{kPeerSends, input.size} : input;
  }

  std::vector<Action> ReleasesOf(const Action& call) {
    if (!MayBlock(call)) return {};
    std::vector<Action> releases;
    if (call.verb == kConnect) {
      releases.push_back({kPeerAccepts});
    } else if (Sends(call.verb)) {
      // A sender that waits for the queue of a receiver that is not its peer notices no shutdown.
      const bool may_end = !SendsCopies(call) && !Is({kTerminalMaster, kOneWayDatagram});
      if (may_end && random_.OneIn(3)) releases.push_back(AnyEnding());
      releases.push_back({kPeerDrains});
    } else {
      for (int i = random_.Below(4); i >= 0; --i) releases.push_back(AnyRelease(call));
      if (call.verb == kPoll) {
        releases.push_back({kRingBell});
      } else {
        releases.insert(releases.end(),
                        {{kPeerSends, 8}, {kPeerCloses}, {kShutDown, 0, SHUT_RDWR}});
      }
    }
    std::erase_if(releases, [this](const Action& release) { return !Suits(release); });
    // A terminal can hand on the bytes of one write in parts, but not those of a line.
    for (Action& release : releases) {
      if (release.verb == kPeerSends && Is({kRawTerminal, kTerminalMaster})) release.size = 1;
    }
    return releases;
  }

  Random random_;
  const Kind kind_;
  Script script_;
  bool times_out_ = false;
};

}  // namespace

Script Generate(std::uint64_t seed) { return Generator(seed).Run(); }

}  // namespace uk::test::differential
