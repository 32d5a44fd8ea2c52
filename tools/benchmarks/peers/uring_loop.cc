// The baseline for httpd: a bare io_uring loop that answers every request with one fixed reply.
// It has no parser, files, timeouts or threads, sends once for all the requests that one receive
// brought, and enters the kernel once per batch. It lingers for a batch as the runtime does under
// load, so it is for many busy connections only.
//
// By default a connection receives, sends, and waits for that send. With --multishot, its one
// receive goes on for good, into buffers that the kernel picks, and no send is waited for.

#include <liburing.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <fstream>
#include <iterator>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "absl/flags/flag.h"
#include "absl/flags/parse.h"
#include "uk/tools/benchmarks/loopback.h"

ABSL_FLAG(int, port, 0, "The port to listen on, at 127.0.0.1.");
ABSL_FLAG(std::string, file, "", "The body of the reply.");
ABSL_FLAG(bool, multishot, false, "Receive by multishot, and do not wait for sends.");

namespace uk::bench {
namespace {

constexpr unsigned kBatch = 32;
constexpr long kLingerNanoseconds = 300'000;
constexpr unsigned kSubmissionEntries = 4096;
constexpr unsigned kCompletionEntries = 32768;  // Room for one from every connection.
constexpr unsigned kProvidedBuffers = 1024;
constexpr size_t kMaxPipeline = 64;
// The `user_data` of entries that are no Connection.
constexpr __u64 kAccept = 0, kUnawaitedSend = 1;

using Buffer = std::array<char, 2048>;

// Has one operation in the ring, sends that are not waited for aside, and is deleted when it fails.
struct Connection {
  // How many requests end in `bytes`. An empty line ends one.
  size_t CountRequests(std::string_view bytes) {
    size_t count = 0;
    for (size_t end; (end = bytes.find('\n')) != std::string_view::npos;) {
      count += std::exchange(line_start, 0) + end == 1 ? 1 : 0;
      bytes.remove_prefix(end + 1);
    }
    line_start += bytes.size();
    return count;
  }

  int fd;
  bool sending = false;
  size_t line_start = 0;  // How much of the present line came earlier.
  std::vector<char> input{};
};

class UringLoop {
 public:
  UringLoop(int listener, const std::string& reply, bool multishot)
      : listener_(listener), reply_size_(reply.size()), multishot_(multishot) {
    for (size_t i = 0; i < kMaxPipeline; ++i) replies_ += reply;
    io_uring_params params = {
        .cq_entries = kCompletionEntries,
        .flags = IORING_SETUP_CQSIZE | IORING_SETUP_SINGLE_ISSUER | IORING_SETUP_DEFER_TASKRUN};
    errno = -io_uring_queue_init_params(kSubmissionEntries, &ring_, &params);
    CheckCall(errno == 0, "io_uring_setup");
    CheckCall(io_uring_register_ring_fd(&ring_) == 1, "io_uring_register");
    if (multishot) ProvideBuffers();
  }

  [[noreturn]] void Run() {
    Accept();
    for (;;) {
      SubmitAndWait();
      for (io_uring_cqe* cqe; io_uring_cq_ready(&ring_) > 0; io_uring_cqe_seen(&ring_, cqe)) {
        io_uring_peek_cqe(&ring_, &cqe);
        if (cqe->user_data == kAccept) {
          if (cqe->res >= 0) Receive(new Connection{cqe->res});
          if ((cqe->flags & IORING_CQE_F_MORE) == 0) Accept();
        } else if (cqe->user_data != kUnawaitedSend) {
          auto* const connection = static_cast<Connection*>(io_uring_cqe_get_data(cqe));
          multishot_ ? AdvanceMultishot(connection, *cqe) : Advance(connection, cqe->res);
        }
      }
    }
  }

 private:
  void ProvideBuffers() {
    void* const memory = mmap(nullptr, kProvidedBuffers * sizeof(io_uring_buf),
                              PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CheckCall(memory != MAP_FAILED, "mmap");
    provided_ = static_cast<io_uring_buf*>(memory);
    io_uring_buf_reg registration = {.ring_addr = reinterpret_cast<uintptr_t>(memory),
                                     .ring_entries = kProvidedBuffers};
    errno = -io_uring_register_buf_ring(&ring_, &registration, 0);
    CheckCall(errno == 0, "io_uring_register");
    buffers_.resize(kProvidedBuffers);
    for (__u16 id = 0; id < kProvidedBuffers; ++id) Provide(id);
  }

  // Not liburing's: in C++, version 2.3 misplaces the entries. The first one also holds the tail.
  void Provide(__u16 id) {
    __u16& tail = provided_->resv;
    io_uring_buf& entry = provided_[tail % kProvidedBuffers];
    entry.addr = reinterpret_cast<uintptr_t>(buffers_[id].data());
    entry.len = sizeof(Buffer);
    entry.bid = id;
    ++tail;
  }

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
    sqe->user_data = kAccept;
  }

  void Receive(Connection* connection) {
    io_uring_sqe* sqe = NextEntry();
    if (multishot_) {
      io_uring_prep_recv_multishot(sqe, connection->fd, nullptr, 0, 0);
      io_uring_sqe_set_flags(sqe, IOSQE_BUFFER_SELECT);
      sqe->buf_group = 0;
    } else {
      connection->sending = false;
      connection->input.resize(sizeof(Buffer));
      io_uring_prep_recv(sqe, connection->fd, connection->input.data(), sizeof(Buffer), 0);
    }
    io_uring_sqe_set_data(sqe, connection);
  }

  io_uring_sqe* Send(int fd, size_t replies) {
    if (replies > kMaxPipeline) Fail("a pipeline is too long");
    io_uring_sqe* sqe = NextEntry();
    io_uring_prep_send(sqe, fd, replies_.data(), replies * reply_size_, MSG_WAITALL | MSG_NOSIGNAL);
    return sqe;
  }

  static void End(Connection* connection) {
    close(connection->fd);
    delete connection;
  }

  void Advance(Connection* connection, int result) {
    if (result <= 0) return End(connection);
    const std::string_view bytes(connection->input.data(), connection->sending ? 0 : result);
    const size_t count = connection->CountRequests(bytes);
    if (count == 0) return Receive(connection);
    ++sends_;
    connection->sending = true;
    io_uring_sqe_set_data(Send(connection->fd, count), connection);
  }

  void AdvanceMultishot(Connection* connection, const io_uring_cqe& cqe) {
    if (cqe.res <= 0 && cqe.res != -ENOBUFS) return End(connection);
    if (cqe.res > 0) {
      const auto id = static_cast<__u16>(cqe.flags >> IORING_CQE_BUFFER_SHIFT);
      const std::string_view bytes(buffers_[id].data(), static_cast<size_t>(cqe.res));
      if (const size_t count = connection->CountRequests(bytes); count > 0) {
        io_uring_sqe* sqe = Send(connection->fd, count);
        io_uring_sqe_set_flags(sqe, IOSQE_CQE_SKIP_SUCCESS);
        sqe->user_data = kUnawaitedSend;
      }
      Provide(id);
    }
    if ((cqe.flags & IORING_CQE_F_MORE) == 0) Receive(connection);
  }

  const int listener_;
  const size_t reply_size_;
  const bool multishot_;
  std::string replies_;  // The reply, again and again.
  unsigned sends_ = 0;   // Queued, and waited for. They complete at once.
  io_uring ring_;
  io_uring_buf* provided_ = nullptr;
  std::vector<Buffer> buffers_;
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
                       uk::bench::ReplyWith(absl::GetFlag(FLAGS_file)),
                       absl::GetFlag(FLAGS_multishot))
      .Run();
}
