#include "uk/syscalls/internal/locks/allocator.h"

#include <dlfcn.h>
#include <link.h>
#include <malloc.h>
#include <unwind.h>

#include <algorithm>
#include <cstdlib>
#include <new>
#include <span>

#include "uk/arch/internal/interface.h"
#include "uk/syscalls/internal/interpose/caller.h"

// Where a jemalloc that is linked statically waits. Its malloc may have left the stack by then, in
// a tail call.
extern "C" [[gnu::weak]] void je_malloc_mutex_lock_slow(void* mutex);

namespace uk::internal::interpose {
namespace {

constexpr std::size_t kLargestProbe = std::size_t{4} << 20;
constexpr int kDeepestFrame = 32;

// The kernel thread that makes the allocations at start-up, while it does.
constinit std::atomic<const void*> prober{nullptr};

struct Code {
  std::uintptr_t begin;
  std::uintptr_t size;

  bool operator==(const Code&) const = default;
};

// The loaded segment that holds `function`.
Code CodeAround(const void* function) {
  Code code{reinterpret_cast<std::uintptr_t>(function), 0};
  dl_iterate_phdr(
      [](dl_phdr_info* module, std::size_t /*size*/, void* found) {
        Code& code = *static_cast<Code*>(found);
        for (const ElfW(Phdr) & segment : std::span(module->dlpi_phdr, module->dlpi_phnum)) {
          const std::uintptr_t begin = module->dlpi_addr + segment.p_vaddr;
          if (segment.p_type != PT_LOAD || code.begin - begin >= segment.p_memsz) continue;
          code = {begin, segment.p_memsz};
          return 1;
        }
        return 0;
      },
      &code);
  return code;
}

template <typename Function>
std::uintptr_t AddressOf(Function* function) {
  return reinterpret_cast<std::uintptr_t>(function);
}

bool IsEntry(std::uintptr_t function) {
  using std::size_t;
  const std::uintptr_t entries[] = {
      AddressOf(malloc),
      AddressOf(calloc),
      AddressOf(realloc),
      AddressOf(free),
      AddressOf(memalign),
      AddressOf(posix_memalign),
      AddressOf(aligned_alloc),
      AddressOf<void*(size_t)>(::operator new),
      AddressOf<void*(size_t)>(::operator new[]),
      AddressOf<void*(size_t, std::align_val_t)>(::operator new),
      AddressOf<void(void*)>(::operator delete),
      AddressOf<void(void*)>(::operator delete[]),
      AddressOf<void(void*, std::align_val_t)>(::operator delete),
#ifdef __cpp_sized_deallocation
      AddressOf<void(void*, size_t)>(::operator delete),
#endif
      AddressOf(je_malloc_mutex_lock_slow),
  };
  return function != 0 && std::ranges::find(entries, function) != std::end(entries);
}

void Probe() {
  for (std::size_t size = 8; size <= kLargestProbe; size += std::max<std::size_t>(8, size / 8)) {
    void* volatile memory = std::malloc(size);
    std::free(memory);
    memory = ::operator new(size, std::nothrow);
    ::operator delete(memory);
  }
}

}  // namespace

void Allocator::Find() {
  const auto is_own = [](const char* name) {
    return dlsym(RTLD_DEFAULT, name) != dlsym(RTLD_NEXT, name);
  };
  if (is_own("malloc") || is_own("_Znwm")) {  // The second is operator new.
    in_program_.store(true);
    prober.store(KernelThreadPointer());
    code_size_.store(~std::uintptr_t{0});
    Probe();
    code_size_.store(0);
    prober.store(nullptr);
  }
  // A callback of libc's that ends in a lock would seem to be a call from libc.
  const Code code = CodeAround(dlsym(RTLD_NEXT, "malloc"));
  if (code == CodeAround(dlsym(RTLD_NEXT, "gnu_get_libc_version"))) return;
  code_begin_.store(code.begin);
  code_size_.store(code.size);
}

bool Allocator::AnotherThreadProbes() {
  const void* const thread = prober.load();
  return thread != nullptr && thread != KernelThreadPointer();
}

bool Allocator::IsOnStack() {
  const Locked no_recursion;  // The unwinder has a mutex of its own.
  struct Search {
    int frames = 0;
    bool found = false;
  } search;
  _Unwind_Backtrace(
      [](_Unwind_Context* frame, void* state) {
        Search& search = *static_cast<Search*>(state);
        search.found = IsEntry(_Unwind_GetRegionStart(frame));
        return search.found || ++search.frames == kDeepestFrame ? _URC_END_OF_STACK
                                                                : _URC_NO_REASON;
      },
      &search);
  return search.found;
}

}  // namespace uk::internal::interpose
