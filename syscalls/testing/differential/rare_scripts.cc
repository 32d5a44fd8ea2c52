#include "uk/syscalls/testing/differential/rare_scripts.h"

#include <poll.h>
#include <sys/socket.h>

namespace uk::test::differential {

std::map<std::string, Script> RareScripts() {
  using enum Kind;
  using enum Verb;
  std::map<std::string, Script> scripts;
  const auto add = [&](const char* name, Kind kind, std::vector<Step> steps, int variant = 0) {
    scripts[name] = {kind, variant, std::move(steps)};
  };
  const Step fill{{kFill}};
  const Step input{{kPeerSends, 3}};
  const Step write{{kWrite, 2}};
  const Step read{{kRead, 8}};

  add("a waiting send's peer closes", kUnixStream,
      {fill, {{kWrite, 2}, {{kPeerCloses}}}, read, write});
  add("a large send's peer closes", kUnixStream, {{{kWrite, kHuge}, {{kPeerCloses}}}, read, write});
  add("a large send is reset", kTcp, {{{kWrite, kHuge}, {{kPeerResets}}}, write, write});
  add("a large sendfile is reset", kTcp, {{{kSendFile, kHuge}, {{kPeerResets}}}, write, write});
  add("a waiting send is shut down", kUnixStream, {fill, {{kWrite, 2}, {{kShutDown, 0, SHUT_WR}}}});
  add("a waiting send's peer stops reading", kSeqpacket,
      {fill, {{kWrite, 2}, {{kPeerShutsDown, 0, SHUT_RD}}}});
  add("a datagram waits for its receiver's queue", kOneWayDatagram,
      {{{kRead, 8}, {input.action}}, fill, {{kWrite, 2}, {{kPeerDrains}}}});
  add("sendfile makes datagrams", kSeqpacket, {{{kSendFile, kHuge, 0, 4000}, {{kPeerDrains}}}});
  add("sendfile after a change of mode", kUnixStream,
      {{read.action, {input.action}}, {{kSetNonBlocking, 0, 1}}, {{kSendFile, kHuge}}});
  add("poll waits for urgent data alone", kTcp,
      {{{kPoll, 0, POLLPRI, -1}, {{kPeerSends, 3}, {kPeerSendsUrgent, 1}}}});
  add("a peek wants all", kUnixStream, {input, {{kRecv, 8, MSG_PEEK | MSG_WAITALL}}});
  add("descriptors that have no room", kUnixStream,
      {input, {{kPeerSendsDescriptor, 1}}, input, {{kRecv, 7, MSG_WAITALL}}});
  add("a receive that wants all is reset", kUnixStream,
      {write, input, {{kRecv, 8, MSG_WAITALL}, {{kPeerCloses}}}, read});
  add("urgent data on UDP", kUdp, {{{kRecv, 8, MSG_OOB}, {input.action}}});
  add("an error queue on a Unix socket", kUnixStream, {{{kRecv, 8, MSG_ERRQUEUE}, {input.action}}});
  add("bad addresses", kUdp,
      {{{.verb = kSendTo, .size = 2, .addressed = true, .flaw = Flaw::kLongAddress}},
       {{.verb = kSendTo, .size = 2, .addressed = true, .flaw = Flaw::kEmptyAddress}}});
  add("too little of an eventfd", kEventfd, {{{kRead, 3}}, {{kWrite, 0}}, {{kPwrite, 8}}});
  add("nothing for a full device", kDevice, {{{kWrite, 0}}, {{kPwrite, 0}}}, /*variant=*/2);
  return scripts;
}

}  // namespace uk::test::differential
