#include "check.h"
#include "uk/syscalls/version.h"

CHECK_VERSION(SYSCALLS);

#include "uk/syscalls/address.h"

using uk::Address;
using uk::Deadline;

TEST(AddressesAreParsedAndPrinted) {
  const Address none, local = Address::Parse("127.0.0.1:8080").value();
  CHECK(none.family() == AF_UNSPEC && none != local);
  CHECK(local.family() == AF_INET && local.host() == "127.0.0.1" && local.port() == 8080);
  CHECK(Address(local.data(), local.size()) == local);
  for (const char* text : {"127.0.0.1:8080", "[::1]:8080", "unix:/run/app.sock", "unix:@name"}) {
    CHECK(Address::Parse(text)->ToString() == text);
  }
  CHECK(absl::IsInvalidArgument(Address::Parse("localhost:80").status()));
}

USER_THREAD_TEST(NumericNamesResolve) {
  const std::vector<Address> expected = {Address::Parse("127.0.0.1:80").value()};
  CHECK(uk::Resolve("127.0.0.1:80").value() == expected);
  CHECK(uk::Resolve(":80", absl::Hours(1))->front().port() == 80);

  const addrinfo hints = {.ai_flags = AI_NUMERICHOST | AI_NUMERICSERV};
  addrinfo *first, *second;
  CHECK(uk::GetAddrInfo("127.0.0.1", "80", &hints, &first) == 0);
  CHECK(uk::GetAddrInfo("127.0.0.1", "80", &hints, &second, absl::Hours(1)) == 0);
  for (addrinfo* found : {first, second}) {
    CHECK(Address(found->ai_addr, found->ai_addrlen) == expected[0]);
    freeaddrinfo(found);
  }
}

#include <sys/mman.h>
#include <unistd.h>

#include "uk/syscalls/socket.h"

using uk::Listener;
using uk::Socket;

static std::string ReadToEnd(Socket& socket) {
  std::string text;
  char buffer[16];
  for (ssize_t size; (size = socket.Recv(buffer)) > 0;) text.append(buffer, size);
  return text;
}

TEST(ListenOptionsFields) {
  const auto values = [](uk::ListenOptions o) { return std::tuple(o.backlog, o.reuse_port); };
  CHECK(Same(values({}), std::tuple(65535, false)));
  CHECK(Same(values({.backlog = 8, .reuse_port = true}), values({8, true})));
}

USER_THREAD_TEST(StreamsCarryEveryKindOfSend) {
  auto [near, far] = Socket::Pair().value();
  char text[] = "abcdef";
  CHECK(far.Recv(text, Deadline::Past()) == -1 && errno == ETIMEDOUT);

  const iovec pieces[] = {{text + 2, 1}, {text + 3, 1}};
  const int file = memfd_create("file", 0);
  CHECK(write(file, text, 6) == 6);
  CHECK(near.Send("a") == 1 && near.Send("b", absl::Hours(1)) == 1);
  CHECK(near.Sendv(pieces) == 2 && near.Sendv(pieces, absl::Hours(1)) == 2);
  CHECK(near.SendFile(file, 4, 1) == 1 && near.SendFile(file, 5, 9, absl::Hours(1)) == 1);
  CHECK(near.Shutdown(SHUT_WR) == 0 && ReadToEnd(far) == "abcdcdef");
  close(file);
}

USER_THREAD_TEST(ListenersAccept) {
  Listener listener = Listener::Listen("127.0.0.1:0").value();
  const Address address = std::as_const(listener).local_address();
  Address peer;
  CHECK(absl::IsDeadlineExceeded(listener.Accept(Deadline::Past()).status()) && errno == ETIMEDOUT);
  CHECK(absl::IsDeadlineExceeded(listener.Accept(peer, Deadline::Past()).status()));

  const Socket client = Socket::Connect(address).value();
  CHECK(client.peer_address() == address);
  CHECK(listener.Accept(peer).ok() && peer == client.local_address());
  const Socket others[] = {Socket::Connect(address, absl::Hours(1)).value(),
                           Socket::Connect(address.ToString()).value(),
                           Socket::Connect(address.ToString(), absl::Hours(1)).value()};
  for (const Socket& other : others)
    CHECK(listener.Accept()->local_address() == other.peer_address());
}

USER_THREAD_TEST(ListenersShareAPortOnRequest) {
  const Listener first = Listener::Listen("127.0.0.1:0", {.reuse_port = true}).value();
  CHECK(Listener::Listen(first.local_address().ToString(), {.reuse_port = true}).ok());
}

USER_THREAD_TEST(DatagramsGoBothWays) {
  Socket server = Socket::BindDatagram("127.0.0.1:0").value();
  const std::string address = server.local_address().ToString();
  CHECK(Socket::ConnectDatagram(address, absl::Hours(1)).ok());
  Socket client = Socket::ConnectDatagram(address).value();
  char buffer[8];
  Address from;
  CHECK(client.Send("ab") == 2 && server.RecvFrom(buffer, from) == 2);
  CHECK(from == client.local_address());
  CHECK(server.SendTo("c", from) == 1 && client.Recv(buffer) == 1 && buffer[0] == 'c');
  CHECK(server.SendTo("d", from, absl::Hours(1)) == 1);
  CHECK(client.RecvFrom(buffer, from, absl::Hours(1)) == 1 && buffer[0] == 'd');
}

template <typename Owner>
static void CheckChangesHands(Owner first) {
  const int fd = std::as_const(first).fd();
  CHECK(first.Release() == fd && first.fd() == -1);
  Owner second;
  CHECK(second.fd() == -1);
  second = Owner::Adopt(fd).value();
  CHECK(second.fd() == fd && second.Close() == 0 && second.fd() == -1);
}

USER_THREAD_TEST(DescriptorsAreReleasedAndAdopted) {
  CheckChangesHands(Socket::Pair().value().first);
  CheckChangesHands(Listener::Listen("127.0.0.1:0").value());
}
