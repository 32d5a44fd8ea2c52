#include "uk/reactor/internal/gatherer.h"

#include <utility>

#include "uk/reactor/internal/cpu_vp_poller.h"

namespace uk::internal {

bool CanAttachGatherer() { return CpuVpPoller::Current() != nullptr; }

void AttachGatherer(std::unique_ptr<OutputGatherer> gatherer) {
  CpuVpPoller::Current()->Attach(std::move(gatherer));
}

OutputGatherer* AttachedGatherer() {
  const CpuVpPoller* const poller = CpuVpPoller::Current();
  return poller != nullptr ? poller->gatherer() : nullptr;
}

void NoteGatheredOutput() { CpuVpPoller::Current()->NoteGatheredOutput(); }

}  // namespace uk::internal
