// How output that threads have gathered leaves their cpu_vp. The reactor knows only when to send.

#ifndef UK_REACTOR_INTERNAL_GATHERER_H_
#define UK_REACTOR_INTERNAL_GATHERER_H_

#include <memory>

namespace uk::internal {

// A cpu_vp has at most one.
class OutputGatherer {
 public:
  virtual ~OutputGatherer() = default;

  // After NoteGatheredOutput, the dispatcher calls this before it next polls or sleeps.
  virtual void SendGathered() = 0;
  // The same for a lookout, on another kernel thread, that has found the cpu_vp held up.
  virtual void SendForStalled() = 0;
};

// These are about the caller's cpu_vp. It can have one if it has a reactor.
bool CanAttachGatherer();
void AttachGatherer(std::unique_ptr<OutputGatherer> gatherer);
OutputGatherer* AttachedGatherer();
void NoteGatheredOutput();

}  // namespace uk::internal

#endif  // UK_REACTOR_INTERNAL_GATHERER_H_
