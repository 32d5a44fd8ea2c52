// This file is compiled without the hooks. It calls no inline function of a library, since the
// linker could pick a copy that has them.

#include "uk/tools/benchmarks/counts/counts.h"

#include <linux/futex.h>
#include <sys/syscall.h>

#include <cstdlib>

namespace uk::bench {
namespace {

constexpr int kLineBits = 6;
constexpr int kTableBits = 22;
constexpr int kMaxSearch = 1024;
constexpr std::uint32_t kUntouched = 0, kShared = 1, kFirstThread = 2;

struct Line {
  std::uintptr_t number;
  std::uint32_t holder;  // A kernel thread, or one of the values above.
  std::uint32_t cpu_vp;  // The kernel thread whose record it is part of, or zero.
};

Line lines[1 << kTableBits];
Counts counts;
std::uint32_t next_thread = kFirstThread;
thread_local std::uint32_t this_thread = 0;
thread_local std::uint32_t last_visited = 0;

void Count(std::uint64_t& count) { __atomic_fetch_add(&count, 1, __ATOMIC_RELAXED); }

std::uint32_t ThisThread() {
  if (this_thread == 0) this_thread = __atomic_fetch_add(&next_thread, 1, __ATOMIC_RELAXED);
  return this_thread;
}

Line& LineOf(std::uintptr_t number) {
  const std::uintptr_t first = number * 0x9e3779b97f4a7c15 >> (64 - kTableBits);
  for (int step = 0; step < kMaxSearch; ++step) {
    Line& line = lines[(first + step) % (1 << kTableBits)];
    std::uintptr_t found = __atomic_load_n(&line.number, __ATOMIC_RELAXED);
    if (found == 0 && __atomic_compare_exchange_n(&line.number, &found, number, false,
                                                  __ATOMIC_RELAXED, __ATOMIC_RELAXED)) {
      return line;
    }
    if (found == number) return line;
  }
  std::abort();  // The table is full.
}

template <typename Visit>
void ForEachLine(const volatile void* start, std::size_t size, Visit visit) {
  const auto address = reinterpret_cast<std::uintptr_t>(start);
  for (auto number = address >> kLineBits; number << kLineBits < address + size; ++number) {
    visit(LineOf(number));
  }
}

void Access(const volatile void* start, std::size_t size, bool writes) {
  const std::uint32_t self = ThisThread();
  ForEachLine(start, size, [&](Line& line) {
    if (const std::uint32_t owner = __atomic_load_n(&line.cpu_vp, __ATOMIC_RELAXED); owner != 0) {
      if (owner != self && owner != last_visited) Count(counts.probes);
      last_visited = owner;
    }
    const std::uint32_t holder = __atomic_load_n(&line.holder, __ATOMIC_RELAXED);
    if (holder == self) return;
    if (writes && holder != kUntouched) Count(counts.shared_writes);
    const bool alone = writes || holder == kUntouched;
    __atomic_store_n(&line.holder, alone ? self : kShared, __ATOMIC_RELAXED);
  });
}

}  // namespace

Counts CountsSoFar() {
  return {__atomic_load_n(&counts.wake_ups, __ATOMIC_RELAXED),
          __atomic_load_n(&counts.probes, __ATOMIC_RELAXED),
          __atomic_load_n(&counts.shared_writes, __ATOMIC_RELAXED)};
}

void NoteOwnRecord(const void* start, std::size_t size) {
  ForEachLine(start, size,
              [](Line& line) { __atomic_store_n(&line.cpu_vp, ThisThread(), __ATOMIC_RELAXED); });
}

// NOLINTBEGIN(bugprone-macro-parentheses)
#define UK_PLAIN_HOOKS(bytes)                                           \
  void __tsan_read##bytes(void* place) { Access(place, bytes, false); } \
  void __tsan_write##bytes(void* place) { Access(place, bytes, true); }

#define UK_UPDATE_HOOK(bits, name, builtin)                                                    \
  std::uint##bits##_t __tsan_atomic##bits##_##name(volatile std::uint##bits##_t* place,        \
                                                   std::uint##bits##_t value, int /*order*/) { \
    Access(place, bits / 8, true);                                                             \
    return builtin(place, value, __ATOMIC_SEQ_CST);                                            \
  }

#define UK_COMPARE_HOOK(bits, name)                                                           \
  bool __tsan_atomic##bits##_##name(volatile std::uint##bits##_t* place,                      \
                                    std::uint##bits##_t* expected, std::uint##bits##_t value, \
                                    int /*order*/, int /*order_on_failure*/) {                \
    Access(place, bits / 8, true);                                                            \
    return __atomic_compare_exchange_n(place, expected, value, false, __ATOMIC_SEQ_CST,       \
                                       __ATOMIC_SEQ_CST);                                     \
  }

#define UK_ATOMIC_HOOKS(bits)                                                                      \
  std::uint##bits##_t __tsan_atomic##bits##_load(const volatile std::uint##bits##_t* place,        \
                                                 int /*order*/) {                                  \
    Access(place, bits / 8, false);                                                                \
    return __atomic_load_n(place, __ATOMIC_SEQ_CST);                                               \
  }                                                                                                \
  void __tsan_atomic##bits##_store(volatile std::uint##bits##_t* place, std::uint##bits##_t value, \
                                   int /*order*/) {                                                \
    Access(place, bits / 8, true);                                                                 \
    __atomic_store_n(place, value, __ATOMIC_SEQ_CST);                                              \
  }                                                                                                \
  UK_UPDATE_HOOK(bits, exchange, __atomic_exchange_n)                                              \
  UK_UPDATE_HOOK(bits, fetch_add, __atomic_fetch_add)                                              \
  UK_UPDATE_HOOK(bits, fetch_sub, __atomic_fetch_sub)                                              \
  UK_UPDATE_HOOK(bits, fetch_and, __atomic_fetch_and)                                              \
  UK_UPDATE_HOOK(bits, fetch_or, __atomic_fetch_or)                                                \
  UK_COMPARE_HOOK(bits, compare_exchange_strong)                                                   \
  UK_COMPARE_HOOK(bits, compare_exchange_weak)
// NOLINTEND(bugprone-macro-parentheses)

extern "C" {

UK_PLAIN_HOOKS(1)
UK_PLAIN_HOOKS(2)
UK_PLAIN_HOOKS(4)
UK_PLAIN_HOOKS(8)
UK_PLAIN_HOOKS(16)
UK_ATOMIC_HOOKS(8)
UK_ATOMIC_HOOKS(16)
UK_ATOMIC_HOOKS(32)
UK_ATOMIC_HOOKS(64)

void __tsan_init() {}
void __tsan_read_range(void* place, std::size_t size) { Access(place, size, false); }
void __tsan_write_range(void* place, std::size_t size) { Access(place, size, true); }
void __tsan_vptr_update(void** place, void* /*value*/) { Access(place, sizeof *place, true); }
void __tsan_atomic_thread_fence(int /*order*/) { __atomic_thread_fence(__ATOMIC_SEQ_CST); }
void __tsan_atomic_signal_fence(int /*order*/) {}

// The runtime writes to nothing but eventfds here.
long __real_syscall(long number, long a, long b, long c, long d, long e, long f);
long __wrap_syscall(long number, long a, long b, long c, long d, long e, long f) {
  if (number == SYS_write || (number == SYS_futex && (b & FUTEX_CMD_MASK) == FUTEX_WAKE)) {
    Count(counts.wake_ups);
  }
  return __real_syscall(number, a, b, c, d, e, f);
}

}  // extern "C"

}  // namespace uk::bench
