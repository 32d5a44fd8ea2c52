// A connection pool as one would write it for kernel threads, over unmodified libpq and a real
// server. No query is answered until every thread waits, for the pool or for the server, so a
// single wait that blocked the cpu_vp would stop the test.

#include <postgresql/libpq-fe.h>

#include <condition_variable>
#include <mutex>
#include <string>
#include <vector>

#include "uk/sched/thread.h"
#include "uk/tests/libraries/harness.h"

namespace uk::test {
namespace {

constexpr int kThreads = 1000;
constexpr int kConnections = 8;

using Connection = std::unique_ptr<PGconn, decltype(&PQfinish)>;

Connection Connect(int port) {
  const std::string settings =
      "hostaddr=127.0.0.1 user=test dbname=postgres sslmode=disable "
      "gssencmode=disable port=" +
      std::to_string(port);
  return {PQconnectdb(settings.c_str()), PQfinish};
}

// The first value of the result, if any, or else the error.
std::string Ask(const Connection& connection, const std::string& query) {
  const auto result = Own(PQexec(connection.get(), query.c_str()), PQclear);
  return PQntuples(result.get()) > 0 ? PQgetvalue(result.get(), 0, 0)
                                     : PQerrorMessage(connection.get());
}

class Pool {
 public:
  explicit Pool(int port) : port_(port) {}

  // It connects under its mutex, as many do.
  Connection Take() {
    std::unique_lock lock(mutex_);
    ++waiting_;
    returned_.wait(lock, [this] { return !idle_.empty() || opened_ < kConnections; });
    --waiting_;
    if (idle_.empty()) {
      ++opened_;
      return Connect(port_);
    }
    Connection connection = std::move(idle_.back());
    idle_.pop_back();
    return connection;
  }

  void Return(Connection connection) {
    const std::lock_guard lock(mutex_);
    idle_.push_back(std::move(connection));
    returned_.notify_one();
  }

  int waiting() {
    const std::lock_guard lock(mutex_);
    return waiting_;
  }

 private:
  const int port_;
  std::mutex mutex_;
  std::condition_variable returned_;
  std::vector<Connection> idle_;
  int opened_ = 0;
  int waiting_ = 0;
};

using PostgresTest = RuntimeTest;
INSTANTIATE_TEST_SUITE_P(Runtimes, PostgresTest, testing::ValuesIn(ShapesWithOneCpuVp()),
                         testing::PrintToStringParamName());

TEST_P(PostgresTest, AThousandThreadsShareEightConnections) {
  const Server server(
      [](const std::string& port) -> std::vector<std::string> {
        return {"tests/libraries/postgres.sh",
                testing::TempDir() + "/" + testing::PrintToString(GetParam()) + "_" + port, port};
      },
      SIGINT);
  Run([&] {
    Connection control = Connect(server.port());
    for (; PQstatus(control.get()) != CONNECTION_OK; control = Connect(server.port())) {
      ASSERT_TRUE(server.running());
      usleep(20'000);
    }
    ASSERT_EQ(Ask(control, "CREATE TABLE visits (thread int, backend int)"), "");
    ASSERT_EQ(Ask(control, "SELECT pg_advisory_lock(1)"), "");

    Pool pool(server.port());
    std::vector<JoinHandle<>> threads;
    for (int i = 0; i < kThreads; ++i) {
      threads.push_back(Spawn([&, number = std::to_string(i)] {
                          Connection connection = pool.Take();
                          EXPECT_EQ(
                              Ask(connection, "BEGIN; SELECT pg_advisory_xact_lock_shared(1)"), "");
                          EXPECT_EQ(Ask(connection, "INSERT INTO visits VALUES (" + number +
                                                        ", pg_backend_pid()) RETURNING thread"),
                                    number);
                          EXPECT_EQ(Ask(connection, "COMMIT"), "");
                          pool.Return(std::move(connection));
                        }).value());
    }
    while (pool.waiting() != kThreads - kConnections ||
           Ask(control, "SELECT count(*) FROM pg_locks WHERE NOT granted") !=
               std::to_string(kConnections)) {
      ASSERT_TRUE(server.running());
      usleep(1000);
    }
    EXPECT_EQ(Ask(control, "SELECT pg_advisory_unlock(1)"), "t");
    threads.clear();
    EXPECT_EQ(Ask(control, "SELECT count(DISTINCT thread) FROM visits"), std::to_string(kThreads));
    EXPECT_EQ(Ask(control, "SELECT count(DISTINCT backend) FROM visits"),
              std::to_string(kConnections));
  });
}

}  // namespace
}  // namespace uk::test
