// A busy-waiting lock between cpu_vps or other kernel threads that serves them in arrival order, so
// none starves. Each waiter spins on its own cache line.
//
//   uk::FifoLock lock;
//   std::lock_guard guard(lock);
//
// Never suspend while holding it. It is slow when there are more contenders than cores.

#ifndef UK_SYNC_FIFO_LOCK_H_
#define UK_SYNC_FIFO_LOCK_H_

#include <atomic>

#include "uk/sync/annotations.h"
#include "uk/sync/internal/backoff.h"

namespace uk {

// A Mellor-Crummey and Scott queue. A waiter's node lives on its stack only during lock(): the new
// holder hands its place in the queue to `holder_`, so unlock() needs no argument.
class UK_LOCKABLE FifoLock {
 public:
  constexpr FifoLock() = default;

  void lock() UK_ACQUIRE() {
    Node node;
    if (Node* ahead = tail_.exchange(&node, std::memory_order_acq_rel); ahead != nullptr) {
      ahead->next.store(&node, std::memory_order_release);
      internal::Backoff backoff;
      while (!node.granted.load(std::memory_order_acquire)) backoff.Wait();
    }
    if (Node* next = Leave(node, &holder_); next != nullptr) {
      holder_.next.store(next, std::memory_order_relaxed);
    }
  }

  [[nodiscard]] bool try_lock() UK_TRY_ACQUIRE(true) {
    Node* none = nullptr;
    return tail_.compare_exchange_strong(none, &holder_, std::memory_order_acq_rel);
  }

  void unlock() UK_RELEASE() {
    if (Node* next = Leave(holder_, nullptr); next != nullptr) {
      holder_.next.store(nullptr, std::memory_order_relaxed);
      next->granted.store(true, std::memory_order_release);
    }
  }

 private:
  struct Node {
    std::atomic<Node*> next{nullptr};
    std::atomic<bool> granted{false};
  };

  // Returns the successor of `node`. If there is none, makes `new_tail` the tail and returns null.
  Node* Leave(Node& node, Node* new_tail) {
    Node* last = &node;
    if (tail_.compare_exchange_strong(last, new_tail, std::memory_order_acq_rel)) return nullptr;
    internal::Backoff backoff;
    Node* next = nullptr;
    while ((next = node.next.load(std::memory_order_acquire)) == nullptr) backoff.Wait();
    return next;
  }

  std::atomic<Node*> tail_{nullptr};
  Node holder_;
};

}  // namespace uk

#endif  // UK_SYNC_FIFO_LOCK_H_
