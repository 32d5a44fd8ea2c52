// Unmodified libraries, each in 200 user threads on one cpu_vp. No call is answered until all 200
// are in progress, so a single one that blocked the cpu_vp would stop the test.

#include <curl/curl.h>
#include <gtest/gtest.h>
#include <hiredis/hiredis.h>
#include <netinet/in.h>
#include <openssl/ssl.h>
#include <sys/resource.h>
#include <unistd.h>

#include <memory>
#include <string>

#include "uk/reactor/testing/runtime_fixture.h"
#include "uk/sched/thread.h"
#include "uk/sync/wait_group.h"
#include "uk/syscalls/socket.h"
#include "uk/syscalls/stdio_stream.h"
#include "uk/tests/libraries/harness.h"

namespace uk::test {
namespace {

constexpr int kThreads = 200;

// They are joined when the result is destroyed.
std::vector<JoinHandle<>> SpawnMany(const std::function<void(const std::string& number)>& body) {
  std::vector<JoinHandle<>> threads;
  for (int i = 0; i < kThreads; ++i) {
    threads.push_back(Spawn([body, i] { body(std::to_string(i)); }).value());
  }
  return threads;
}

class Rendezvous {
 public:
  Rendezvous() { missing_.Add(kThreads); }

  void Meet() {
    missing_.Done();
    EXPECT_EQ(missing_.Wait(), WaitStatus::kOk);
  }

 private:
  WaitGroup missing_;
};

class LibraryTest : public RuntimeTest {
 protected:
  LibraryTest() {
    rlimit limit{};
    getrlimit(RLIMIT_NOFILE, &limit);
    limit.rlim_cur = limit.rlim_max;
    setrlimit(RLIMIT_NOFILE, &limit);
  }
};

INSTANTIATE_TEST_SUITE_P(Runtimes, LibraryTest, testing::ValuesIn(ShapesWithOneCpuVp()),
                         testing::PrintToStringParamName());

// The reply's text, or that of its last element.
std::string Ask(redisContext* redis, const std::string& command) {
  const auto owned = Own(redisCommand(redis, command.c_str()), freeReplyObject);
  const auto* reply = static_cast<const redisReply*>(owned.get());
  if (reply == nullptr) return redis->errstr;
  if (reply->elements != 0) reply = reply->element[reply->elements - 1];
  return reply->str != nullptr ? reply->str : std::to_string(reply->integer);
}

TEST_P(LibraryTest, HiredisBlockingPopsAreReleasedByAnotherUserThread) {
  const Server server([](const std::string& port) -> std::vector<std::string> {
    return {"external/unpacked/bin/redis-server",
            "--bind",
            "127.0.0.1",
            "--port",
            port,
            "--dir",
            testing::TempDir(),
            "--save",
            "",
            "--loglevel",
            "warning"};
  });
  Run([&] {
    const auto connect = [&] { return Own(redisConnect("127.0.0.1", server.port()), redisFree); };
    auto pusher = connect();
    for (; pusher->err != 0; pusher = connect()) {
      ASSERT_TRUE(server.running());
      usleep(5000);
    }
    const auto poppers = SpawnMany([&](const std::string& number) {
      const auto redis = connect();
      ASSERT_EQ(redis->err, 0) << redis->errstr;
      EXPECT_EQ(Ask(redis.get(), "BLPOP list" + number + " 0"), "item" + number);
    });
    const std::string all_blocked = "\nblocked_clients:" + std::to_string(kThreads) + "\r";
    while (Ask(pusher.get(), "INFO clients").find(all_blocked) == std::string::npos) {
      ASSERT_EQ(pusher->err, 0) << pusher->errstr;
      usleep(1000);
    }
    for (int i = kThreads - 1; i >= 0; --i) {
      const std::string number = std::to_string(i);
      EXPECT_EQ(Ask(pusher.get(), "RPUSH list" + number + " item" + number), "1");
    }
  });
}

std::size_t Append(char* data, std::size_t /*one*/, std::size_t size, void* text) {
  static_cast<std::string*>(text)->append(data, size);
  return size;
}

TEST_P(LibraryTest, CurlEasyTransfersOverlap) {
  ASSERT_EQ(curl_global_init(CURL_GLOBAL_DEFAULT), CURLE_OK);
  Run([] {
    Listener listener = Listener::Listen("127.0.0.1:0").value();
    Rendezvous all_asked;
    const auto servers = SpawnMany([&](const std::string&) {
      StdioStream stream(listener.Accept().value());
      char request[100] = {}, field[100];
      ASSERT_GT(stream.ReadLine({request, sizeof request - 1}), 0);
      while (stream.ReadLine(field) > 2) {
      }
      all_asked.Meet();
      stream.Printf("HTTP/1.0 200 OK\r\n\r\n%s", request);
    });
    const auto clients = SpawnMany([&](const std::string& number) {
      const std::string url = "http://" + listener.local_address().ToString() + "/" + number;
      std::string body;
      const auto curl = Own(curl_easy_init(), curl_easy_cleanup);
      curl_easy_setopt(curl.get(), CURLOPT_URL, url.c_str());
      curl_easy_setopt(curl.get(), CURLOPT_PROXY, "");  // Whatever the environment says.
      curl_easy_setopt(curl.get(), CURLOPT_NOSIGNAL, 1L);
      curl_easy_setopt(curl.get(), CURLOPT_WRITEFUNCTION, Append);
      curl_easy_setopt(curl.get(), CURLOPT_WRITEDATA, &body);
      EXPECT_EQ(curl_easy_perform(curl.get()), CURLE_OK);
      EXPECT_EQ(body, "GET /" + number + " HTTP/1.1\r\n");
    });
  });
  curl_global_cleanup();
}

// Gives the server a new self-signed certificate, and has the client trust only that.
void Certify(SSL_CTX* server, SSL_CTX* client) {
  const auto key = Own(EVP_PKEY_Q_keygen(nullptr, nullptr, "ED25519"), EVP_PKEY_free);
  const auto certificate = Own(X509_new(), X509_free);
  X509* const x509 = certificate.get();
  X509_NAME_add_entry_by_txt(X509_get_subject_name(x509), "CN", MBSTRING_ASC,
                             reinterpret_cast<const unsigned char*>("test"), -1, -1, 0);
  X509_set_issuer_name(x509, X509_get_subject_name(x509));
  X509_gmtime_adj(X509_getm_notBefore(x509), -3600);
  X509_gmtime_adj(X509_getm_notAfter(x509), 3600);
  X509_set_pubkey(x509, key.get());
  ASSERT_GT(X509_sign(x509, key.get(), nullptr), 0);
  ASSERT_EQ(SSL_CTX_use_certificate(server, x509), 1);
  ASSERT_EQ(SSL_CTX_use_PrivateKey(server, key.get()), 1);
  ASSERT_EQ(X509_STORE_add_cert(SSL_CTX_get_cert_store(client), x509), 1);
  SSL_CTX_set_verify(client, SSL_VERIFY_PEER, nullptr);
}

auto TlsOn(int fd, SSL_CTX* context) {
  auto tls = Own(SSL_new(context), SSL_free);
  BIO* const bio = BIO_new_socket(fd, BIO_CLOSE);
  SSL_set_bio(tls.get(), bio, bio);
  return tls;
}

TEST_P(LibraryTest, OpenSslClientsAndServersShakeHandsWithEachOther) {
  const auto server = Own(SSL_CTX_new(TLS_server_method()), SSL_CTX_free);
  const auto client = Own(SSL_CTX_new(TLS_client_method()), SSL_CTX_free);
  Certify(server.get(), client.get());
  Rendezvous all_said_hello, all_shook_hands;
  const auto on_hello = [](SSL*, int*, void* rendezvous) {
    static_cast<Rendezvous*>(rendezvous)->Meet();
    return SSL_CLIENT_HELLO_SUCCESS;
  };
  SSL_CTX_set_client_hello_cb(server.get(), on_hello, &all_said_hello);
  const Port port;
  ASSERT_EQ(listen(port.fd, kThreads), 0);
  Run([&] {
    const auto servers = SpawnMany([&](const std::string&) {
      const auto tls = TlsOn(accept(port.fd, nullptr, nullptr), server.get());
      ASSERT_EQ(SSL_accept(tls.get()), 1);
      char text[16];
      const int size = SSL_read(tls.get(), text, sizeof text);
      ASSERT_GT(size, 0);
      EXPECT_EQ(SSL_write(tls.get(), text, size), size);
    });
    const auto clients = SpawnMany([&](const std::string& number) {
      const int fd = socket(AF_INET, SOCK_STREAM, 0);
      const auto tls = TlsOn(fd, client.get());
      ASSERT_EQ(connect(fd, port.address.data(), port.address.size()), 0);
      ASSERT_EQ(SSL_connect(tls.get()), 1);
      all_shook_hands.Meet();
      EXPECT_GT(SSL_write(tls.get(), number.data(), static_cast<int>(number.size())), 0);
      char text[16] = {};
      EXPECT_GT(SSL_read(tls.get(), text, sizeof text - 1), 0);
      EXPECT_EQ(text, number);
    });
  });
}

}  // namespace
}  // namespace uk::test
