// A sequence of calls on one descriptor, and of the events between them. The calls are made on the
// near end of a channel, and a peer acts on the far end.

#ifndef UK_SYSCALLS_TESTING_DIFFERENTIAL_SCRIPT_H_
#define UK_SYSCALLS_TESTING_DIFFERENTIAL_SCRIPT_H_

#include <sys/types.h>

#include <cstddef>
#include <cstdint>
#include <initializer_list>
#include <string>
#include <vector>

namespace uk::test::differential {

// clang-format off
#define UK_DIFFERENTIAL_KINDS(X)                                                       \
  X(Tcp) X(Udp) X(UnixStream) X(Seqpacket) X(DatagramPair) X(OneWayDatagram)           \
  X(TcpListener) X(UnixListener) X(TcpClient) X(UnixClient)                            \
  X(PipeToRead) X(PipeToWrite)                                                         \
  X(FifoToRead) X(FifoToWrite) X(FifoBothWays) X(FifoWithoutWriter)                    \
  X(RawTerminal) X(CanonicalTerminal) X(TerminalMaster)                                \
  X(File) X(Eventfd) X(Device)

// The calls that receive, those that send, the other calls, and then the events.
#define UK_DIFFERENTIAL_VERBS(X)                                                       \
  X(Read) X(Readv) X(Pread) X(Preadv) X(Recv) X(RecvFrom) X(RecvMsg)                   \
  X(Write) X(Writev) X(Pwrite) X(Pwritev) X(Send) X(SendTo) X(SendMsg) X(SendFile)     \
  X(Fsync) X(Poll) X(Accept) X(Connect)                                                \
  X(PeerSends) X(PeerSendsUrgent) X(PeerSendsDescriptor) X(PeerDrains)                 \
  X(PeerShutsDown) X(PeerCloses) X(PeerResets) X(PeerConnects) X(PeerAccepts)          \
  X(ShutDown) X(Fill) X(SetNonBlocking) X(SetTimeouts) X(Seek) X(RingBell)

// What is wrong with a call's arguments.
#define UK_DIFFERENTIAL_FLAWS(X) \
  X(None) X(Descriptor) X(Buffer) X(TooManyPieces) X(LongAddress) X(EmptyAddress) X(Source)
// clang-format on

#define UK_ENUMERATOR(name) k##name,
enum class Kind { UK_DIFFERENTIAL_KINDS(UK_ENUMERATOR) kCount };
enum class Verb { UK_DIFFERENTIAL_VERBS(UK_ENUMERATOR) };
enum class Flaw { UK_DIFFERENTIAL_FLAWS(UK_ENUMERATOR) kCount };
#undef UK_ENUMERATOR

inline bool Receives(Verb verb) { return verb <= Verb::kRecvMsg; }
inline bool Sends(Verb verb) { return verb >= Verb::kWrite && verb <= Verb::kSendFile; }
inline bool IsCall(Verb verb) { return verb <= Verb::kConnect; }

template <typename T>
bool IsOneOf(T value, std::initializer_list<T> values) {
  for (const T candidate : values) {
    if (candidate == value) return true;
  }
  return false;
}

inline bool IsSocket(Kind kind) { return kind <= Kind::kUnixClient; }
inline bool IsTcp(Kind kind) { return IsOneOf(kind, {Kind::kTcp, Kind::kTcpClient}); }
inline bool IsTerminal(Kind kind) {
  return kind >= Kind::kRawTerminal && kind <= Kind::kTerminalMaster;
}
// Whether how much it holds depends on timing.
inline bool HasVagueCapacity(Kind kind) { return IsTcp(kind) || IsTerminal(kind); }

// Whether it has TCP_FASTOPEN_CONNECT.
inline bool DefersConnect(Kind kind, int variant) {
  return kind == Kind::kTcpClient && variant >= 6;
}

// More than any channel holds.
inline constexpr std::size_t kHuge = 600'000;
// In milliseconds: a timeout that ends a call before any peer acts, and one that never does.
inline constexpr int kShortTimeout = 1, kLongTimeout = 3'600'000;

struct Action {
  Verb verb;
  std::size_t size = 0;
  int flags = 0;  // Or poll's events, or the argument of an event.
  // The offset in a file, or poll's timeout. For SendFile, -1 stands for the file's position.
  off_t offset = 0;
  int pieces = 1;
  // The call has room for an address and for descriptors, or sends them.
  bool addressed = false;
  bool with_descriptor = false;
  Flaw flaw = Flaw::kNone;
};

struct Step {
  Action action;
  // For a call. Whenever it is found blocked, the next of these happens. The last is sure to end
  // it.
  std::vector<Action> releases;
};

struct Script {
  Kind kind;
  int variant;  // Chooses among the modes of that kind.
  std::vector<Step> steps;
};

// The same seed gives the same script everywhere.
Script Generate(std::uint64_t seed);

std::string ToString(Kind kind);
std::string ToString(const Action& action);

}  // namespace uk::test::differential

#endif  // UK_SYSCALLS_TESTING_DIFFERENTIAL_SCRIPT_H_
