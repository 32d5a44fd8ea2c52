// What a cpu_vp keeps for BufferedSockets: a pool of blocks, and an Outbox that it sends in
// batches.

#ifndef UK_SYSCALLS_INTERNAL_BUFFERED_STATION_H_
#define UK_SYSCALLS_INTERNAL_BUFFERED_STATION_H_

#include <array>
#include <cstddef>
#include <optional>

#include "uk/reactor/internal/interface.h"
#include "uk/syscalls/internal/buffered/block.h"
#include "uk/syscalls/internal/buffered/outbox.h"
#include "uk/syscalls/internal/descriptor.h"

namespace uk::internal {

// For its cpu_vp's kernel thread only. Nothing here switches.
class Station final : public OutputGatherer {
 public:
  // That of the caller's cpu_vp, which is made at its first use. Null on a kernel thread, under a
  // scheduler without a reactor, and without memory.
  static Station* Here() {
    OutputGatherer* const attached = AttachedGatherer();
    return attached != nullptr ? static_cast<Station*>(attached) : Make();
  }

  ~Station() override { outbox_.Close(); }

  BlockPool& pool() { return pool_; }
  Outbox& outbox() const { return outbox_; }

  // Whether the calling thread's sends should wait for those of others. The Outbox holds
  // `own_outputs` of the caller's.
  bool Batches(std::size_t own_outputs) const;
  // So that the replies of a long round neither wait for its end, nor take many blocks.
  void SendIfFull() {
    if (outbox_.size() >= kBatch) SendGathered();
  }

  void SendGathered() override;
  void SendForStalled() override { outbox_.SendAll(); }

 private:
  static constexpr std::size_t kBatch = 64;

  struct Guard {
    Ending ending;
    Use use;
  };

  Station() = default;
  static Station* Make();

  void SendTogether(std::span<Output*> outputs);

  BlockPool pool_;
  Outbox& outbox_ = Outbox::Open();
  // For a batch. They are too large for a thread's stack.
  std::array<Output*, kBatch> outputs_{};
  std::array<IoRequest, kBatch> requests_;
  std::array<std::optional<Guard>, kBatch> guards_;
};

}  // namespace uk::internal

#endif  // UK_SYSCALLS_INTERNAL_BUFFERED_STATION_H_
