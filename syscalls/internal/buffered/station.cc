#include "uk/syscalls/internal/buffered/station.h"

#include <sys/socket.h>

#include <algorithm>
#include <memory>
#include <new>

#include "uk/syscalls/internal/buffered/output.h"
#include "uk/syscalls/internal/message.h"

namespace uk::internal {

Station* Station::Make() {
  if (!CanAttachGatherer()) return nullptr;
  try {
    auto* const station = new Station;
    AttachGatherer(std::unique_ptr<Station>(station));
    return station;
  } catch (const std::bad_alloc&) {
    return nullptr;
  }
}

// A thread that has been woken from a rest follows its poller, which weighs the risk of a stall.
bool Station::Batches(std::size_t own_outputs) const {
  if (!RingServes(kNetVp)) return false;
  const ThreadView& thread = *ThreadView::Current();
  return (!thread.TakesTurns() || BatchesTurnOf(thread)) &&
         (outbox_.size() > own_outputs || OthersAreReady());
}

// Twice round, for bytes that were written while their Output was out.
void Station::SendGathered() {
  for (std::size_t left = 2 * outbox_.size(); left > 0;) {
    const std::size_t count = outbox_.Take(std::span(outputs_).first(std::min(left, kBatch)));
    if (count == 0) return;
    left -= count;
    const std::span<Output*> outputs(outputs_.data(), count);
    if (count > 1 && RingServes(kNetVp)) {
      SendTogether(outputs);
      continue;
    }
    for (Output* const output : outputs) {
      output->EndBriefTurn(output->SendFront(), outbox_, Output::Leftover::kToSender);
    }
  }
}

void Station::SendTogether(std::span<Output*> outputs) {
  for (std::size_t i = 0; i < outputs.size(); ++i) {
    const Fd fd = outputs[i]->fd();
    const std::string_view bytes = outputs[i]->front();
    Guard& guard = guards_[i].emplace();
    const bool is_open = guard.use.Enter(fd, guard.ending, Use::Kind::kParks) == 0;
    // Without a descriptor, the kernel says EBADF.
    requests_[i] = {.op = IoRequest::Op::kSend,
                    .fd = is_open ? fd.number : -1,
                    .flags = MSG_DONTWAIT | MSG_NOSIGNAL,
                    .address = bytes.data(),
                    .length = RingLength(bytes.size())};
  }
  RunInRingAtOnce({requests_.data(), outputs.size()});
  for (std::size_t i = 0; i < outputs.size(); ++i) {
    guards_[i].reset();
    outputs[i]->EndBriefTurn(requests_[i].result, outbox_, Output::Leftover::kToSender);
  }
}

}  // namespace uk::internal
