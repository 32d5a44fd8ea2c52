#include <iostream>

#include "uk/httpd/server.h"
#include "uk/reactor/runtime.h"

int main(int argc, char** argv) {
  const char* address = argc > 1 ? argv[1] : "127.0.0.1:8080";
  uk::http::Server server;
  server.Handle("/", [](uk::http::Request&, uk::http::Response& response) {
    return response.Send("Hello, world\n");
  });
  std::cerr << uk::Run([&] { return server.Serve(address); }) << '\n';
  return 1;  // Nothing here stops the server, so Serve has failed.
}
