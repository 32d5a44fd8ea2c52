// Waits on several channels, and carries out exactly one send or receive.
//
//   const auto [index, status] = uk::Select(
//       {uk::Receiving(requests, request), uk::Sending(replies, std::move(reply)).If(have_reply)},
//       absl::Seconds(1));
//   switch (index) {
//     case 0: ...   // `request` is filled, unless status is kClosed.
//     case 1: ...   // `reply` is sent, unless status is kClosed.
//     default: ...  // Timed out or cancelled.
//   }
//
// Of the cases that are ready, each is equally likely to be chosen. The others take and move
// nothing. A closed channel is ready, with kClosed; `.If(false)` leaves a case out, as a nil
// channel does in Go, and Deadline::Past() is Go's `default`. Select is cancellable and allocates
// nothing.
//
// For cases that are known only at run time, there is a SelectList:
//
//   uk::SelectList cases;
//   for (uk::Channel<Job>& source : sources) cases.AddReceiving(source, job);
//   const auto [index, status] = uk::Select(cases);
//   if (status == uk::WaitStatus::kClosed) cases.Enable(index, false);

#ifndef UK_SYNC_SELECT_H_
#define UK_SYNC_SELECT_H_

#include <cstddef>
#include <memory>
#include <span>
#include <type_traits>
#include <vector>

#include "uk/sync/channel.h"
#include "uk/sync/deadline.h"
#include "uk/sync/internal/select_case.h"
#include "uk/sync/wait_status.h"

namespace uk {

struct Selected {
  int index;          // The chosen case's place in the list, or -1 if there is none.
  WaitStatus status;  // kOk or kClosed for a chosen case; otherwise why the wait ended.
};

namespace internal {
Selected RunSelect(std::span<SelectEntry> entries, Deadline deadline);
}  // namespace internal

// The cases. Their arguments are those of Channel's Send and Receive. Write them in Select's list;
// they refer to their arguments and cannot be stored.
template <typename T>
[[nodiscard]] auto Sending(Channel<T>& channel, std::type_identity_t<T>&& value) {
  return internal::SendCase<T, T&>(channel, value);
}
template <typename T>
[[nodiscard]] auto Sending(Channel<T>& channel, const std::type_identity_t<T>& value) {
  return internal::SendCase<T, T>(channel, value);
}
template <typename T, internal::ReceivesA<T> Out>
[[nodiscard]] auto Receiving(Channel<T>& channel, Out& out) {
  return internal::ReceiveCase<T, Out>(channel, out);
}

template <std::size_t kCases>
Selected Select(internal::SelectEntry (&&cases)[kCases], Deadline deadline = Deadline::Never()) {
  return internal::RunSelect(cases, deadline);
}

class SelectList;
Selected Select(SelectList& cases, Deadline deadline = Deadline::Never());

// Any number of cases, on channels of any types. It refers to their channels and variables, and may
// be used again and again, by one thread at a time. A Select of n cases takes time O(n log n).
class SelectList {
 public:
  // Each adds a case and returns its index, counted from 0. A Select that chooses the case moves
  // from `*value`, or fills `out`. So give `*value` new contents before it can be chosen again. To
  // send the same to several channels, give each case a copy.
  template <typename T>
  int AddSending(Channel<T>& channel, std::type_identity_t<T>* value) {
    return Add(new internal::SendCase<T, T&>(channel, *value));
  }
  template <typename T, internal::ReceivesA<T> Out>
  int AddReceiving(Channel<T>& channel, Out& out) {
    return Add(new internal::ReceiveCase<T, Out>(channel, out));
  }

  // Leaves a case out, or takes it back. Select does not touch the channel of one that is left out.
  // An unknown index ends the process with a message.
  void Enable(int index, bool enabled);

  std::size_t size() const { return cases_.size(); }

 private:
  friend Selected Select(SelectList& cases, Deadline deadline);

  using Owned = std::unique_ptr<internal::SelectCase, void (*)(internal::SelectCase*)>;

  template <typename Case>
  int Add(Case* added) {
    return Keep(Owned(added, [](internal::SelectCase* old) { delete static_cast<Case*>(old); }));
  }
  int Keep(Owned added);

  std::vector<Owned> cases_;
  std::vector<internal::SelectEntry> entries_;  // Room for Select, which reorders them.
};

}  // namespace uk

#endif  // UK_SYNC_SELECT_H_
