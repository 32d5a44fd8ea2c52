#include "check.h"
#include "uk/reactor/runtime.h"

void released::RunOnUserThread(void (*test)()) {
  for (const auto reactor : {uk::Reactor::kAuto, uk::Reactor::kEpoll, uk::Reactor::kPoll}) {
    CHECK(uk::Run({.cpu_vps = 1, .reactor = reactor}, test).ok());
  }
}
