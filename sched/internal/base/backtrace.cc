#include "uk/sched/internal/base/backtrace.h"

#include <cxxabi.h>
#include <dlfcn.h>
#include <link.h>
#include <pthread.h>
#include <unwind.h>

#include <algorithm>
#include <cstdint>
#include <cstdlib>
#include <cstring>
#include <mutex>
#include <string_view>

#include "absl/debugging/symbolize.h"
#include "absl/strings/str_cat.h"
#include "uk/arch/internal/interface.h"

namespace uk::internal {
namespace {

constexpr std::size_t kMaxSymbolLength = 200;

// Frames that tell a reader nothing: those that take the dump, and those that start every thread.
constexpr std::string_view kDumpFrames[] = {"uk::internal::Hold::", "uk::internal::TakeSnapshot"};
constexpr std::string_view kLaunchFrames[] = {"uk_arch_entry",
                                              "uk::Context::Enter",
                                              "uk::internal::Thread::Main",
                                              "uk::internal::Thread::RunTask",
                                              "uk::internal::Task",
                                              "std::invoke",
                                              "std::__invoke"};

bool StartsWithAny(std::string_view line, std::span<const std::string_view> prefixes) {
  return std::any_of(prefixes.begin(), prefixes.end(),
                     [&](std::string_view prefix) { return line.starts_with(prefix); });
}

struct Walk {
  Backtrace& backtrace;
  bool awaits_signal_frame;
  int skip = 1;  // Take.
};

_Unwind_Reason_Code AddFrame(_Unwind_Context* frame, void* argument) {
  Walk& walk = *static_cast<Walk*>(argument);
  if (walk.skip-- > 0) return _URC_NO_REASON;
  int interrupted = 0;
  const _Unwind_Ptr address = _Unwind_GetIPInfo(frame, &interrupted);
  Backtrace& backtrace = walk.backtrace;
  // ThreadSanitizer calls handlers later, from ordinary code. Then every frame is kept.
  if (interrupted != 0 && walk.awaits_signal_frame) {
    walk.awaits_signal_frame = false;
    backtrace.size = 0;
  }
  if (address == 0 || backtrace.size == Backtrace::kMaxFrames) return _URC_END_OF_STACK;
  // A return address lies just past its instruction. Make an interrupted one do so too.
  backtrace.addresses[backtrace.size++] =
      reinterpret_cast<void*>(address + interrupted);  // NOLINT(*-int-to-ptr)
  return _URC_NO_REASON;
}

// Abseil passes its buffers from one caller to the next by atomics that ThreadSanitizer cannot see
// in a prebuilt library. And where libc is interposed, a kernel lock keeps its reads from
// switching.
KernelMutex symbolize_mutex;
void LockSymbolizing() { symbolize_mutex.lock(); }
void UnlockSymbolizing() { symbolize_mutex.unlock(); }

[[gnu::constructor(102)]] void HoldAcrossForks() {
  pthread_atfork(LockSymbolizing, UnlockSymbolizing, UnlockSymbolizing);
}

std::string FunctionAt(const void* address) {
  const std::lock_guard lock(symbolize_mutex);
  std::string name(4096, '\0');
  if (!absl::Symbolize(address, name.data(), static_cast<int>(name.size()))) return "?";
  name.resize(std::strlen(name.c_str()));
  // Abseil's demangler gives up on some names.
  if (name.starts_with("_Z")) {
    if (char* readable = abi::__cxa_demangle(name.c_str(), nullptr, nullptr, nullptr)) {
      name = readable;
      std::free(readable);
    }
  }
  if (name.size() > kMaxSymbolLength) name.replace(kMaxSymbolLength, name.npos, "...");
  return name;
}

// In the form that addr2line takes.
std::string PlaceOf(const void* address) {
  const auto number = reinterpret_cast<std::uintptr_t>(address);
  Dl_info info{};
  link_map* object = nullptr;
  if (dladdr1(address, &info, reinterpret_cast<void**>(&object), RTLD_DL_LINKMAP) == 0) {
    return absl::StrCat("0x", absl::Hex(number));
  }
  const char* const slash = std::strrchr(info.dli_fname, '/');
  return absl::StrCat(slash != nullptr ? slash + 1 : info.dli_fname, "+0x",
                      absl::Hex(number - object->l_addr));
}

}  // namespace

[[gnu::noinline]] void Backtrace::Take(bool in_signal_handler) {
  size = 0;
  Walk walk{.backtrace = *this, .awaits_signal_frame = in_signal_handler};
  _Unwind_Backtrace(AddFrame, &walk);
}

const std::string& Symbolizer::LineFor(void* frame) {
  std::string& line = known_[frame];
  const void* const instruction = static_cast<const char*>(frame) - 1;
  if (line.empty()) line = absl::StrCat(FunctionAt(instruction), " [", PlaceOf(instruction), "]");
  return line;
}

std::string Symbolizer::Describe(Frames frames) {
  const bool cut = frames.size() == Backtrace::kMaxFrames;
  while (!frames.empty() && StartsWithAny(LineFor(frames.front()), kDumpFrames)) {
    frames = frames.subspan(1);
  }
  // The innermost of these stays: the thread's own function may be inlined into it.
  while (frames.size() > 1 && StartsWithAny(LineFor(frames.back()), kLaunchFrames) &&
         StartsWithAny(LineFor(frames[frames.size() - 2]), kLaunchFrames)) {
    frames = frames.first(frames.size() - 1);
  }
  std::string text;
  for (void* const frame : frames) absl::StrAppend(&text, "    ", LineFor(frame), "\n");
  return cut ? text + "    ...\n" : text;
}

}  // namespace uk::internal
