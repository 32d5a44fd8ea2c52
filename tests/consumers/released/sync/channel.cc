#include "uk/sync/channel.h"

#include <memory>

#include "check.h"

using uk::Deadline;
using uk::WaitStatus;
using Box = std::unique_ptr<int>;

TEST(UnbufferedChannelNeedsAReceiver) {
  uk::Channel<Box> channel;
  Box box = std::make_unique<int>(1);
  CHECK(channel.capacity() == 0);
  CHECK(channel.Send(std::move(box), Deadline::Past()) == WaitStatus::kTimedOut && box != nullptr);
  CHECK(channel.Receive(box, Deadline::Past()) == WaitStatus::kTimedOut);
}

TEST(BufferedChannelKeepsOrder) {
  uk::Channel<int> channel(3);
  const uk::Channel<int>& view = channel;
  const int two = 2, three = 3;
  CHECK(channel.Send(1) == WaitStatus::kOk && channel.Send(two) == WaitStatus::kOk);
  CHECK(channel.Send(three, Deadline::Past()) == WaitStatus::kOk);
  CHECK(view.capacity() == 3 && view.size() == 3 && !view.closed());
  channel.Close();
  CHECK(view.closed() && channel.Send(4) == WaitStatus::kClosed);

  int plain = 0;
  std::optional<int> optional;
  CHECK(channel.Receive(plain) == WaitStatus::kOk && plain == 1);
  CHECK(channel.Receive(optional) == WaitStatus::kOk && optional == 2);
  for (int& value : channel) plain += value;
  CHECK(plain == 4 && channel.Receive(optional, Deadline::Never()) == WaitStatus::kClosed);
}

TEST(IteratorReceives) {
  using Iterator = uk::Channel<int>::Iterator;
  static_assert(std::input_iterator<Iterator> && std::is_same_v<Iterator::value_type, int>);
  static_assert(std::is_same_v<Iterator::difference_type, std::ptrdiff_t>);
  uk::Channel<int> channel(2);
  channel.Send(1);
  channel.Send(2);
  channel.Close();
  Iterator next = channel.begin();
  CHECK(*next == 1 && *++next == 2);
  next++;
  CHECK(next == std::as_const(channel).end());
}

#include "uk/sync/select.h"

static bool Is(uk::Selected selected, int index, WaitStatus status) {
  return Same(std::tuple(selected.index, selected.status), std::tuple(index, status));
}

TEST(SelectedFields) {
  CHECK(Is({.index = 1, .status = WaitStatus::kClosed}, 1, WaitStatus::kClosed));
  CHECK(Is({1, WaitStatus::kClosed}, 1, WaitStatus::kClosed));
}

TEST(SelectTakesTheReadyCase) {
  uk::Channel<int> numbers(1);
  uk::Channel<Box> boxes(1);
  int number = 0;
  std::optional<Box> box;
  const int seven = 7;

  const auto [index, status] = uk::Select({uk::Receiving(boxes, box), uk::Sending(numbers, seven)});
  CHECK(index == 1 && status == WaitStatus::kOk);
  CHECK(Is(uk::Select({uk::Receiving(numbers, number).If(false),
                       uk::Sending(boxes, std::make_unique<int>(8)).If(true)}),
           1, WaitStatus::kOk));
  CHECK(Is(uk::Select({uk::Receiving(numbers, number)}), 0, WaitStatus::kOk) && number == 7);
  CHECK(Is(uk::Select({uk::Receiving(boxes, box)}), 0, WaitStatus::kOk) && **box == 8);
  CHECK(Is(uk::Select({uk::Receiving(boxes, box)}, Deadline::Past()), -1, WaitStatus::kTimedOut));
  boxes.Close();
  CHECK(Is(uk::Select({uk::Receiving(boxes, box)}), 0, WaitStatus::kClosed));
}
