#include "uk/tools/benchmarks/client.h"

#include <algorithm>
#include <charconv>
#include <cstdio>
#include <utility>

#include "uk/tools/benchmarks/loopback.h"

namespace uk::bench {
namespace {

double ReadClock(clockid_t clock) {
  timespec time;
  CheckCall(clock_gettime(clock, &time) == 0, "clock_gettime");
  return static_cast<double>(time.tv_sec) + static_cast<double>(time.tv_nsec) * 1e-9;
}

// In microseconds, or 0 if there are no times.
double Quantile(std::vector<double>& times, size_t thousandths) {
  if (times.empty()) return 0;
  const auto place = times.begin() + static_cast<std::ptrdiff_t>(times.size() * thousandths / 1000);
  std::nth_element(times.begin(), place, times.end());
  return *place * 1e6;
}

// The median of the p99s of slices of the run. One pause of the machine decides a whole run's p99,
// but only one slice's.
double UsualP99(const std::vector<double>& times) {
  constexpr std::ptrdiff_t kSlice = 1000;
  std::vector<double> tails;
  for (auto start = times.begin(); start == times.begin() || times.end() - start >= kSlice;) {
    const auto end = start + std::min(kSlice, times.end() - start);
    std::vector<double> slice(std::exchange(start, end), end);
    tails.push_back(Quantile(slice, 990) / 1e6);
  }
  return Quantile(tails, 500);
}

}  // namespace

double Now() { return ReadClock(CLOCK_MONOTONIC); }

ServerClock::ServerClock(int pid) {
  if (pid <= 0 || clock_getcpuclockid(pid, &clock_) != 0) {
    Fail("--server_pid must name a running process");
  }
}

double ServerClock::Read() const { return ReadClock(clock_); }

std::string HttpRequest(const std::string& path) {
  return "GET " + path + " HTTP/1.1\r\nHost: 127.0.0.1\r\nAccept: */*\r\n\r\n";
}

size_t HttpReplyLength(std::string_view received) {
  const size_t head_end = received.find("\r\n\r\n");
  if (head_end == std::string_view::npos) return 0;
  const std::string_view head = received.substr(0, head_end);
  if (!head.starts_with("HTTP/1.1 200 ")) Fail(head.substr(0, head.find('\r')));
  constexpr std::string_view kField = "\r\nContent-Length: ";
  const size_t field = head.find(kField);
  size_t body = 0;
  if (field == std::string_view::npos ||
      std::from_chars(head.data() + field + kField.size(), head.data() + head.size(), body).ec !=
          std::errc()) {
    Fail("a reply has no Content-Length");
  }
  return head_end + 4 + body;
}

void Print(Report report) {
  if (report.latencies.empty()) Fail("the window was too short for a request");
  const double usual_p99 = UsualP99(report.latencies);  // While they are in order.
  std::printf(R"({"requests": %zu, "slow_requests": %zu, "seconds": %g, "cpu_seconds": %g, )"
              R"("p50_us": %g, "p99_us": %g, "p999_us": %g, "late_p99_us": %g, )"
              R"("usual_p99_us": %g})"
              "\n",
              report.requests, report.slow_requests, report.seconds, report.cpu_seconds,
              Quantile(report.latencies, 500), Quantile(report.latencies, 990),
              Quantile(report.latencies, 999), Quantile(report.lateness, 990), usual_p99);
}

}  // namespace uk::bench
