// Every way to wait on a primitive, behind one interface, so that one test covers them all.

#ifndef UK_SYNC_TESTING_GATES_H_
#define UK_SYNC_TESTING_GATES_H_

#include <cstddef>
#include <functional>
#include <span>

#include "uk/sync/deadline.h"
#include "uk/sync/wait_status.h"

namespace uk::test {

class Gate {
 public:
  virtual ~Gate() = default;

  // Keeps the gate shut during `meanwhile`, and then opens it, touching nothing after that.
  virtual void Hold(const std::function<void()>& meanwhile) = 0;

  // Waits for it to open.
  virtual WaitStatus Pass(Deadline deadline) = 0;
};

// Room for any gate.
struct GateStorage {
  alignas(std::max_align_t) unsigned char bytes[256];
};

struct GateKind {
  enum Opening {
    kForOne,  // Each Hold lets one thread pass.
    kForAll,
  };
  enum Waiting { kCancellable, kOnlyTimed };

  const char* name;
  Gate* (*construct)(GateStorage& storage);
  Opening opening;
  Waiting waiting;
};

std::span<const GateKind> EveryGateKind();

}  // namespace uk::test

#endif  // UK_SYNC_TESTING_GATES_H_
