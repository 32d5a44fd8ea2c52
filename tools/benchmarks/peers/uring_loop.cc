// The baseline for httpd: a bare io_uring loop that answers every request with one fixed reply.
// It has no parser, files, timeouts or threads, and enters the kernel once per batch. It lingers
// for a batch as the runtime does under load, so it is for many busy connections only.

#include <liburing.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <fstream>
#include <iterator>
#include <string>
#include <string_view>
#include <utility>

#include "absl/flags/flag.h"
#include "absl/flags/parse.h"
#include "uk/tools/benchmarks/loopback.h"

ABSL_FLAG(int, port, 0, "The port to listen on, at 127.0.0.1.");
ABSL_FLAG(std::string, file, "", "The body of the reply.");

namespace uk::bench {
namespace {

constexpr unsigned kBatch = 32;
constexpr long kLingerNanoseconds = 300'000;
constexpr unsigned kSubmissionEntries = 4096;
constexpr unsigned kCompletionEntries = 32768;  // Room for one from every connection.

// Always has exactly one operation in the ring, and is deleted when that one fails.
struct Connection {
  int fd;
  bool sending = false;
  size_t received = 0;
  std::array<char, 1024> request;
};

class UringLoop {
 public:
  UringLoop(int listener, std::string reply) : listener_(listener), reply_(std::move(reply)) {
    io_uring_params params = {
        .cq_entries = kCompletionEntries,
        .flags = IORING_SETUP_CQSIZE | IORING_SETUP_SINGLE_ISSUER | IORING_SETUP_DEFER_TASKRUN};
    errno = -io_uring_queue_init_params(kSubmissionEntries, &ring_, &params);
    CheckCall(errno == 0, "io_uring_setup");
    CheckCall(io_uring_register_ring_fd(&ring_) == 1, "io_uring_register");
  }

  [[noreturn]] void Run() {
    Accept();
    for (;;) {
      SubmitAndWait();
      for (io_uring_cqe* cqe; io_uring_cq_ready(&ring_) > 0; io_uring_cqe_seen(&ring_, cqe)) {
        io_uring_peek_cqe(&ring_, &cqe);
        if (auto* connection = static_cast<Connection*>(io_uring_cqe_get_data(cqe))) {
          Advance(connection, cqe->res);
          continue;
        }
        if (cqe->res >= 0) Receive(new Connection{cqe->res});
        if ((cqe->flags & IORING_CQE_F_MORE) == 0) Accept();
      }
    }
  }

 private:
  void SubmitAndWait() {
    if (io_uring_sq_ready(&ring_) == 0) {
      io_uring_submit_and_wait(&ring_, 1);
      return;
    }
    // liburing 2.3's own form of this would enter twice.
    const unsigned queued = io_uring_sq_ready(&ring_);
    ring_.sq.sqe_head = ring_.sq.sqe_tail;
    io_uring_smp_store_release(ring_.sq.ktail, ring_.sq.sqe_tail);
    const __kernel_timespec linger = {.tv_nsec = kLingerNanoseconds};
    const io_uring_getevents_arg argument = {.ts = reinterpret_cast<uintptr_t>(&linger)};
    syscall(SYS_io_uring_enter, ring_.enter_ring_fd, queued, std::exchange(sends_, 0) + kBatch,
            IORING_ENTER_GETEVENTS | IORING_ENTER_EXT_ARG | IORING_ENTER_REGISTERED_RING, &argument,
            sizeof argument);
  }

  io_uring_sqe* NextEntry() {
    if (io_uring_sq_space_left(&ring_) == 0) io_uring_submit(&ring_);
    return io_uring_get_sqe(&ring_);
  }

  void Accept() {
    io_uring_sqe* sqe = NextEntry();
    io_uring_prep_multishot_accept(sqe, listener_, nullptr, nullptr, 0);
    io_uring_sqe_set_data(sqe, nullptr);
  }

  void Receive(Connection* connection) {
    connection->sending = false;
    io_uring_sqe* sqe = NextEntry();
    io_uring_prep_recv(sqe, connection->fd, connection->request.data() + connection->received,
                       connection->request.size() - connection->received, 0);
    io_uring_sqe_set_data(sqe, connection);
  }

  void Send(Connection* connection) {
    ++sends_;
    connection->sending = true;
    connection->received = 0;
    io_uring_sqe* sqe = NextEntry();
    io_uring_prep_send(sqe, connection->fd, reply_.data(), reply_.size(),
                       MSG_WAITALL | MSG_NOSIGNAL);
    io_uring_sqe_set_data(sqe, connection);
  }

  void Advance(Connection* connection, int result) {
    if (result <= 0) {
      close(connection->fd);
      delete connection;
      return;
    }
    if (!connection->sending) connection->received += static_cast<size_t>(result);
    if (std::string_view(connection->request.data(), connection->received).ends_with("\r\n\r\n")) {
      Send(connection);
    } else {
      Receive(connection);
    }
  }

  const int listener_;
  const std::string reply_;
  unsigned sends_ = 0;  // Queued. They complete at once.
  io_uring ring_;
};

std::string ReplyWith(const std::string& path) {
  std::ifstream file(path, std::ios::binary);
  CheckCall(file.is_open(), "--file");
  const std::string body(std::istreambuf_iterator<char>(file), {});
  return "HTTP/1.1 200 OK\r\nContent-Length: " + std::to_string(body.size()) + "\r\n\r\n" + body;
}

}  // namespace
}  // namespace uk::bench

int main(int argc, char** argv) {
  absl::ParseCommandLine(argc, argv);
  uk::bench::UringLoop(uk::bench::ListenOnLoopback(absl::GetFlag(FLAGS_port)),
                       uk::bench::ReplyWith(absl::GetFlag(FLAGS_file)))
      .Run();
}
