#include "uk/syscalls/internal/locks/room.h"

#include <pthread.h>
#include <sys/mman.h>

#include <memory>
#include <utility>

#include "uk/arch/cpu.h"
#include "uk/syscalls/internal/locks/until.h"

namespace uk::internal::interpose {

struct Bucket {
  // kOwesPermits: while it was locked, a semaphore with a room here has gained a permit.
  static constexpr std::uint32_t kLocked = 1, kOwesPermits = 2;

  bool TryLock() {
    std::uint32_t free = 0;
    return state.load(std::memory_order_relaxed) == 0 &&
           state.compare_exchange_strong(free, kLocked, std::memory_order_acquire);
  }

  std::atomic<std::uint32_t> state{0};
  Guest* hosts = nullptr;
};

namespace {

constexpr int kBucketBits = 14;
constexpr int kPausesBeforeOwing = 64;

alignas(arch::kPageSize) constinit Bucket table[1 << kBucketBits];

// The kernel does it before any of the program's fork handlers runs, which ours could not.
[[gnu::constructor(101)]] void EmptyTheTableInChildren() {
  if (Sys(SYS_madvise, table, sizeof table, MADV_WIPEONFORK) == 0) return;
  pthread_atfork(nullptr, nullptr, [] {
    for (Bucket& bucket : table) std::construct_at(&bucket);
  });
}

Bucket& BucketOf(const void* object) {
  constexpr std::uint64_t kGoldenRatio = 0x9e3779b97f4a7c15;
  return table[reinterpret_cast<std::uintptr_t>(object) * kGoldenRatio >> (64 - kBucketBits)];
}

}  // namespace

Room::Room(const void* object, Purpose purpose, AlreadyLocked /*tag*/)
    : object_(object), purpose_(purpose), bucket_(BucketOf(object)) {}

Room::Room(const void* object, Purpose purpose) : Room(object, purpose, AlreadyLocked()) { lock(); }

void Room::lock() {
  for (Backoff backoff; !bucket_.TryLock();) backoff.Wait();
}

void Room::unlock() {
  for (std::uint32_t locked = Bucket::kLocked;
       !bucket_.state.compare_exchange_strong(locked, 0, std::memory_order_release);
       locked = Bucket::kLocked) {
    bucket_.state.exchange(Bucket::kLocked, std::memory_order_acquire);
    for (const Guest* host = bucket_.hosts; host != nullptr;) {
      const Guest& one = *std::exchange(host, host->next_host);
      if (one.purpose == Purpose::kPermit) AdmitWhilePermitsLast(one.object);
    }
  }
  *std::exchange(end_of_to_wake_, &to_wake_) = nullptr;
  while (to_wake_ != nullptr) {
    Guest& guest = *std::exchange(to_wake_, to_wake_->next);
    if (guest.thread != nullptr) {
      guest.thread->UnparkByPost();
    } else {
      std::atomic<std::uint32_t>* const word = &guest.woken;
      word->store(1, std::memory_order_release);
      FutexWakeOne(word);
    }
  }
}

Guest** Room::HostLink(const void* object, Purpose purpose) {
  Guest** link = &bucket_.hosts;
  while (*link != nullptr && ((*link)->object != object || (*link)->purpose != purpose)) {
    link = &(*link)->next_host;
  }
  return link;
}

void Room::Enter(Guest& guest, bool first) {
  guest.object = object_;
  guest.purpose = purpose_;
  Guest*& host = *HostLink();
  if (host == nullptr) {
    host = guest.next = guest.previous = &guest;
    return;
  }
  guest.next = host;
  guest.previous = std::exchange(host->previous, &guest);
  guest.previous->next = &guest;
  if (first) guest.next_host = std::exchange(host, &guest)->next_host;
}

void Room::Leave(Guest& guest) {
  guest.previous->next = guest.next;
  guest.next->previous = guest.previous;
  Guest*& host = *HostLink(guest.object, guest.purpose);
  if (host != &guest) return;
  if (guest.next == &guest) {
    host = guest.next_host;
    return;
  }
  host = guest.next;
  host->next_host = guest.next_host;
  host->lock_queue.TakeOver(guest.lock_queue);
}

// A user thread that its timer has claimed is on its way here, and finds that it was admitted.
void Room::Admit(Guest& guest) {
  Leave(guest);
  guest.admitted = true;
  if (guest.thread == nullptr || guest.thread->Claim(WaitStatus::kOk)) {
    *std::exchange(end_of_to_wake_, &guest.next) = &guest;
  }
}

void Room::AdmitFirst() {
  if (Guest* host = *HostLink()) Admit(*host);
}

void Room::AdmitAll() {
  while (!empty()) AdmitFirst();
}

// An object that has a guest is alive.
void Room::AdmitWhilePermitsLast(const void* object) {
  for (Guest* host = nullptr; (host = *HostLink(object, Purpose::kPermit)) != nullptr &&
                              host->take_permit(const_cast<void*>(object), host->next == host);) {
    Admit(*host);
  }
}

void Room::HandOutPermits(const void* object) {
  Bucket& bucket = BucketOf(object);
  for (int pauses = 0; !bucket.TryLock(); ++pauses) {
    // Always a write, so that the holder's exchange sees the new permit.
    std::uint32_t state = bucket.state.load(std::memory_order_relaxed);
    if (pauses >= kPausesBeforeOwing && state != 0 &&
        bucket.state.compare_exchange_strong(state, state | Bucket::kOwesPermits)) {
      return;
    }
    arch::Pause();
  }
  Room(object, Purpose::kPermit, AlreadyLocked()).AdmitWhilePermitsLast(object);
}

}  // namespace uk::internal::interpose
