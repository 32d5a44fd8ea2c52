#include "uk/reactor/testing/runtime_fixture.h"

#include <dirent.h>
#include <elf.h>
#include <pthread.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cstring>
#include <iostream>
#include <string>

#include "uk/sched/testing/scheduler_fixture.h"

namespace uk::test {
namespace {

// Counts the entries of a folder of /proc whose numbers pass `filter`.
int CountEntries(const char* path, bool (*filter)(int)) {
  DIR* const directory = opendir(path);
  if (directory == nullptr) return -1;
  int count = 0;
  while (const dirent* entry = readdir(directory)) {
    if (entry->d_name[0] != '.' && filter(std::stoi(entry->d_name))) ++count;
  }
  closedir(directory);
  return count;
}

bool IsProgramOrLibrary(int fd) {
  struct stat file {};
  char magic[SELFMAG];
  return fstat(fd, &file) == 0 && S_ISREG(file.st_mode) &&
         pread(fd, magic, SELFMAG, 0) == SELFMAG && std::memcmp(magic, ELFMAG, SELFMAG) == 0;
}

}  // namespace

bool HasIoUring() {
  static const bool has = [] {
    const absl::Status status =
        Runtime::Start({.cpu_vps = 1, .reactor = Reactor::kIoUring}).status();
    if (!status.ok()) std::cerr << "not testing io_uring: " << status << '\n';
    return status.ok();
  }();
  return has;
}

std::ostream& operator<<(std::ostream& out, const RuntimeShape& shape) {
  return out << ToString(shape.reactor) << '_' << shape.cpu_vps
             << (shape.dedicated ? "_dedicated" : "");
}

std::vector<RuntimeShape> EveryRuntimeShape() {
  std::vector<RuntimeShape> shapes;
  for (const int cpu_vps : {1, 2, 8}) {
    if (HasIoUring()) shapes.push_back({Reactor::kIoUring, cpu_vps, false});
    shapes.push_back({Reactor::kEpoll, cpu_vps, false});
    shapes.push_back({Reactor::kPoll, cpu_vps, false});
  }
  shapes.push_back({Reactor::kEpoll, 1, true});
  shapes.push_back({Reactor::kPoll, 2, true});
  shapes.push_back({HasIoUring() ? Reactor::kIoUring : Reactor::kEpoll, 8, true});
  return shapes;
}

int CountDescriptors() {
  return CountEntries("/proc/self/fd", [](int fd) { return !IsProgramOrLibrary(fd); }) - 1;
}

int CountKernelThreads() {
  return CountEntries("/proc/self/task", [](int) { return true; });
}

std::string KernelThreadName() {
  char name[16] = "";
  pthread_getname_np(pthread_self(), name, sizeof name);
  return name;
}

bool IsCpuVp(int index) { return KernelThreadName() == "cpu_vp " + std::to_string(index); }

Counts Waits(std::vector<ReactorVpStats> ReactorStats::*kind) {
  const ReactorStats stats = Runtime::Current()->reactor_stats();
  Counts waits;
  for (const ReactorVpStats& vp : stats.*kind) waits.push_back(vp.waits);
  return waits;
}

std::uint64_t AllIoWaits() {
  std::uint64_t total = 0;
  for (const auto kind : {&ReactorStats::cpu_vps, &ReactorStats::net_vps, &ReactorStats::io_vps}) {
    for (const std::uint64_t waits : Waits(kind)) total += waits;
  }
  return total;
}

RuntimeTest::RuntimeTest() {
  options.reactor = GetParam().reactor;
  options.cpu_vps = GetParam().cpu_vps;
  options.net_vps = options.io_vps = options.wait_vps = GetParam().dedicated ? 2 : 0;
}

Runtime& RuntimeTest::runtime() {
  if (runtime_ == nullptr) runtime_ = Runtime::Start(options).value();
  return *runtime_;
}

void RuntimeTest::Run(const std::function<void()>& main) {
  RunAndCheckForLeaks(runtime(), main);
  runtime_.reset();
}

void RuntimeTest::TearDown() {
  runtime_.reset();
  EXPECT_EQ(CountDescriptors(), descriptors_);
}

}  // namespace uk::test
