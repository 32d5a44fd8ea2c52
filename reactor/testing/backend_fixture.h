// Drives a back end by hand, as a dispatcher would.

#ifndef UK_REACTOR_TESTING_BACKEND_FIXTURE_H_
#define UK_REACTOR_TESTING_BACKEND_FIXTURE_H_

#include <gtest/gtest.h>

#include <memory>
#include <ostream>
#include <utility>
#include <vector>

#include "uk/reactor/internal/backends/backend.h"
#include "uk/reactor/internal/backends/kernel_io.h"
#include "uk/reactor/testing/user_threads.h"

namespace uk::test {

enum class BackendKind { kIoUring, kEpoll, kPoll, kSharedEpoll, kSharedPoll };

inline std::ostream& operator<<(std::ostream& out, BackendKind kind) {
  constexpr const char* kNames[] = {"io_uring", "epoll", "poll", "shared_epoll", "shared_poll"};
  return out << kNames[static_cast<int>(kind)];
}

class BackendFixture : public testing::TestWithParam<BackendKind> {
 protected:
  using IoRequest = internal::IoRequest;

  static constexpr unsigned kRingEntries = 8;

  static bool IsRing() { return GetParam() == BackendKind::kIoUring; }
  static bool IsEpoll() {
    return GetParam() == BackendKind::kEpoll || GetParam() == BackendKind::kSharedEpoll;
  }

  static absl::StatusOr<std::unique_ptr<internal::Backend>> Make() {
    if (IsRing()) return internal::MakeUringBackend(kRingEntries, /*batches=*/true, /*rings=*/1);
    const bool shared = GetParam() >= BackendKind::kSharedEpoll;
    return IsEpoll() ? internal::MakeEpollBackend(shared) : internal::MakePollBackend(shared);
  }

  void SetUp() override {
    absl::StatusOr<std::unique_ptr<internal::Backend>> made = Make();
    if (!made.ok() && IsRing()) GTEST_SKIP() << made.status();
    ASSERT_EQ(made.status(), absl::OkStatus());
    backend = *std::move(made);
  }

  void Start(IoRequest& request) {
    request.pending = true;
    backend->Start(request);
    TakeFinished();
  }

  void Round(Deadline deadline) {
    backend->Prepare();
    backend->Wait(internal::KernelTimeout(deadline).get());
    backend->Collect();
    TakeFinished();
  }

  // Runs rounds until the request has finished.
  int ResultOf(const IoRequest& request) {
    const Deadline patience = kPatience;
    while (request.pending && !patience.HasPassed()) Round(patience);
    EXPECT_FALSE(patience.HasPassed());
    return request.result;
  }

  // The same for a poll, without the events that it did not ask for, which a back end may add.
  int EventsOf(const IoRequest& request) {
    const int result = ResultOf(request);
    return result < 0 ? result : result & static_cast<int>(request.flags | POLLERR | POLLHUP);
  }

  int Perform(IoRequest request) {
    Start(request);
    return ResultOf(request);
  }

  int Cancel(IoRequest& request) {
    backend->Cancel(request);
    TakeFinished();
    return ResultOf(request);
  }

  // Whether it is pending after the back end has had every chance to finish it.
  bool StaysPending(const IoRequest& request) {
    for (int i = 0; i < 3; ++i) Round(Deadline::Past());
    return request.pending;
  }

  // Whether rounds with nothing to do sleep. A wait may return early, but not again and again.
  bool Sleeps() {
    int rounds = 0;
    for (const Deadline deadline = absl::Milliseconds(20); !deadline.HasPassed(); ++rounds) {
      Round(deadline);
    }
    return rounds < 10;
  }

  std::unique_ptr<internal::Backend> backend;
  std::vector<const IoRequest*> finished;  // As PopFinished gave them.

 private:
  void TakeFinished() {
    while (const IoRequest* request = backend->PopFinished()) finished.push_back(request);
  }
};

}  // namespace uk::test

#define UK_ON_BACKENDS(suite, ...)                                        \
  INSTANTIATE_TEST_SUITE_P(Backends, suite, testing::Values(__VA_ARGS__), \
                           testing::PrintToStringParamName())

#endif  // UK_REACTOR_TESTING_BACKEND_FIXTURE_H_
