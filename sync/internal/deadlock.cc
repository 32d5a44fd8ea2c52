#include "sync/internal/deadlock.h"

#include <pthread.h>

#include <cstdio>
#include <string>
#include <unordered_map>
#include <vector>

#include "uk/arch/internal/interface.h"
#include "uk/sync/internal/parker.h"
#include "uk/sync/mutex.h"
#include "uk/sync/spin_lock.h"

namespace uk::internal {
namespace {

struct Edge {
  const Parker* waiter;
  const std::atomic<std::uintptr_t>* mutex;
};

// A thread in the graph is inside lock(), so it is alive and releases nothing: a cycle seen under
// `graph_lock` is real.
SpinLock graph_lock;

void LockGraph() UK_NO_THREAD_SAFETY_ANALYSIS { graph_lock.lock(); }
void UnlockGraph() UK_NO_THREAD_SAFETY_ANALYSIS { graph_lock.unlock(); }

[[gnu::constructor(101)]] void HoldAcrossForks() {
  pthread_atfork(LockGraph, UnlockGraph, UnlockGraph);
}

// By the waiter's id. The caller holds spin locks, and the guard of a static could suspend it.
std::unordered_map<std::uint64_t, Edge>& Graph() UK_REQUIRES(graph_lock) {
  static constinit std::unordered_map<std::uint64_t, Edge>* graph = nullptr;
  if (graph == nullptr) graph = new std::unordered_map<std::uint64_t, Edge>;
  return *graph;
}

std::uint64_t Self() { return Parker::Current().id(); }

[[noreturn]] void Report(const std::vector<Edge>& cycle) {
  std::string text;
  for (std::size_t i = 0; i < cycle.size(); ++i) {
    char line[256];
    std::snprintf(line, sizeof line, "\n  thread \"%s\" waits for mutex %p, held by thread \"%s\"",
                  cycle[i].waiter->name(), static_cast<const void*>(cycle[i].mutex),
                  cycle[(i + 1) % cycle.size()].waiter->name());
    text += line;
  }
  Fatal("deadlock: a cycle of mutex waits%s", text.c_str());
}

}  // namespace

void NoteMutexWait(const std::atomic<std::uintptr_t>& word) {
  const LockGuard lock(graph_lock);
  auto& graph = Graph();
  std::vector<Edge> path = {graph[Self()] = {&Parker::Current(), &word}};
  while (true) {
    const auto holder = graph.find(path.back().mutex->load() >> kMutexFlagBits);
    if (holder == graph.end()) return;
    if (holder->first == Self()) Report(path);
    path.push_back(holder->second);
  }
}

void NoteMutexWaitEnded() {
  const LockGuard lock(graph_lock);
  Graph().erase(Self());
}

}  // namespace uk::internal
