// Loopback sockets for the benchmarks' own clients and servers. Any failure ends the program.

#ifndef UK_TOOLS_BENCHMARKS_LOOPBACK_H_
#define UK_TOOLS_BENCHMARKS_LOOPBACK_H_

#include <string_view>

namespace uk::bench {

// Prints `message` and exits with status 1.
[[noreturn]] void Fail(std::string_view message);

// Unless `succeeded`, fails with the name of the call and the text of errno.
void CheckCall(bool succeeded, std::string_view call);

// A blocking listener on 127.0.0.1. Its connections inherit TCP_NODELAY.
int ListenOnLoopback(int port);

// A blocking connection to 127.0.0.1 with TCP_NODELAY. Closing it sends a reset, so that one
// measurement leaves no sockets in TIME_WAIT for the next.
int ConnectToLoopback(int port);

}  // namespace uk::bench

#endif  // UK_TOOLS_BENCHMARKS_LOOPBACK_H_
