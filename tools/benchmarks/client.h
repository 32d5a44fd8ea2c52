// What the benchmarks' two clients share: clocks, HTTP messages, and the report that they print.

#ifndef UK_TOOLS_BENCHMARKS_CLIENT_H_
#define UK_TOOLS_BENCHMARKS_CLIENT_H_

#include <cstddef>
#include <ctime>
#include <string>
#include <string_view>
#include <vector>

namespace uk::bench {

inline constexpr double kWarmUpSeconds = 0.1;
// A server that answers nothing for this long has failed.
inline constexpr double kStallSeconds = 10;

// In seconds.
double Now();

// The CPU time of the server, in seconds.
class ServerClock {
 public:
  explicit ServerClock(int pid);
  double Read() const;

 private:
  clockid_t clock_{};
};

std::string HttpRequest(const std::string& path);

// The length of the HTTP reply that starts with `received`, or 0 while its head is incomplete.
size_t HttpReplyLength(std::string_view received);

// What one run saw. Times are in seconds.
struct Report {
  std::vector<double> latencies;  // From when a request was due to the end of its reply.
  std::vector<double> lateness;   // From then to its send. Only at a fixed rate.
  size_t requests = 0;
  size_t slow_requests = 0;
  double seconds = 0;
  double cpu_seconds = 0;
};

// As one JSON object.
void Print(Report report);

}  // namespace uk::bench

#endif  // UK_TOOLS_BENCHMARKS_CLIENT_H_
