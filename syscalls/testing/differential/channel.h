// The descriptor that a script's calls are made on, and its peer. All that the peer does is a raw
// system call that cannot block.

#ifndef UK_SYSCALLS_TESTING_DIFFERENTIAL_CHANNEL_H_
#define UK_SYSCALLS_TESTING_DIFFERENTIAL_CHANNEL_H_

#include <string>
#include <utility>
#include <vector>

#include "uk/syscalls/testing/differential/script.h"
#include "uk/syscalls/testing/ends.h"

namespace uk::test::differential {

class Channel {
 public:
  Channel(Kind kind, int variant);

  Kind kind() const { return kind_; }
  int near() const { return ends_.near; }
  // An eventfd, with which RingBell ends a poll.
  int bell() const { return extras_.near; }
  // The address of the far end. It is empty once another socket might have it.
  const Address& destination() const { return destination_; }
  bool has_peer() const { return peer() >= 0; }

  // Makes an event happen, and settles. `is_being_read` says that a read is blocked on the near
  // end.
  void Act(const Action& event, bool is_being_read = false);
  // Returns once the kernel has delivered what is on its way.
  void Settle() const;

  // What the peer has drained since this was last called. For a file, that is what it holds.
  std::string TakeDrained() { return std::exchange(drained_, ""); }

 private:
  bool is_client() const { return kind_ == Kind::kTcpClient || kind_ == Kind::kUnixClient; }
  int peer() const { return is_client() ? accepted_.far : ends_.far; }

  void Send(const Action& event, bool is_being_read);
  void Drain();
  void DrainFile();
  bool Accept();
  void Close();

  const Kind kind_;
  Ends ends_;
  Ends accepted_{-1, -1};
  const Ends extras_;
  const Ends loopback_;
  std::vector<Ends> clients_;
  Address destination_;
  bool listens_ = true;
  std::size_t sent_ = 0;
  std::string drained_;
};

}  // namespace uk::test::differential

#endif  // UK_SYSCALLS_TESTING_DIFFERENTIAL_CHANNEL_H_
