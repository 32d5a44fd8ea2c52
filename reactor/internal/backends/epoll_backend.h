// The epoll back end, which also serves a ring as its way to wait without keeping a file open.

#ifndef UK_REACTOR_INTERNAL_BACKENDS_EPOLL_BACKEND_H_
#define UK_REACTOR_INTERNAL_BACKENDS_EPOLL_BACKEND_H_

#include <array>
#include <cstdint>
#include <vector>

#include "uk/reactor/internal/backends/epoll_set.h"
#include "uk/reactor/internal/backends/readiness_backend.h"

namespace uk::internal {

class EpollBackend final : public ReadinessBackend {
 public:
  explicit EpollBackend(bool shared) : ReadinessBackend(shared) {}

  absl::Status Open();

  void Start(IoRequest& request) override;
  void Cancel(IoRequest& request) override;
  void Prepare() override { PrepareList(); }
  void Wait(const timespec* timeout) override;
  void Collect() override;

  // In place of Open and of rounds, for another back end that polls `set()` in its turn, and then
  // calls CollectAll. A request that epoll cannot watch then fails with -ENOMEM.
  absl::Status OpenNested();
  const EpollSet& set() const { return epoll_; }
  void CollectAll();

 private:
  struct Entry {
    IoRequest* requests = nullptr;
    const void* informed_reader = nullptr;  // The one that has seen every edge.
    std::uint32_t epoch = 0;                // Of its edge-triggered registration.
    bool read_may_be_short = false;
    bool read_shut_down = false;
    bool registered = false;  // A guess.
  };

  void Register(int fd, std::uint32_t epoch);

  bool nested_ = false;
  bool has_pwait2_ = true;
  EpollSet epoll_;
  std::vector<Entry> entries_;
  int event_count_ = 0;
  std::array<epoll_event, 512> events_{};
};

}  // namespace uk::internal

#endif  // UK_REACTOR_INTERNAL_BACKENDS_EPOLL_BACKEND_H_
