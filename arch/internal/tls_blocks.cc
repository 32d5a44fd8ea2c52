// On x86-64, glibc puts a thread's static blocks between its stack and its thread pointer. Those
// are the blocks of the modules that were there at start-up, and of later ones that asked for a
// static one. Any other is allocated at its first use, and is found through the dynamic thread
// vector (DTV). That is read directly, since asking dl_iterate_phdr at each call would take a lock.

#include "uk/arch/internal/tls_blocks.h"

#include <link.h>

#include <algorithm>
#include <atomic>
#include <cstdint>
#include <span>

#include "uk/arch/internal/thread_pointer.h"

namespace uk::internal {
namespace {

// Entry -1 holds the number of modules that it has room for, and entry 0 the generation of the
// loader's list that the thread has caught up with. It does that before it allocates a block.
struct DtvEntry {
  std::uintptr_t value;  // The module's block, or all ones.
  void* allocation;
};

struct ThreadControlBlock {
  void* self;
  const DtvEntry* dtv;
};

// By the id of a module with thread-local storage. Written under the loader's lock.
constexpr std::size_t kMaxModules = 4096;
constinit std::atomic<std::size_t> block_sizes[kMaxModules];

}  // namespace

struct TlsBlocks {
  std::uintptr_t static_begin;
  std::uintptr_t static_size;
  std::uintptr_t generation;  // Of the two below.
  std::size_t first_dynamic;
  std::size_t end_of_dynamic;
};

// With internal linkage, the gold linker can misplace it in a shared library.
[[gnu::tls_model("initial-exec")]] constinit thread_local TlsBlocks tls_blocks{};

namespace {

const ThreadControlBlock& ControlBlock() {
  return *static_cast<const ThreadControlBlock*>(KernelThreadPointer());
}

bool Contains(std::uintptr_t begin, std::size_t length, const void* address, std::size_t size) {
  const std::uintptr_t offset = reinterpret_cast<std::uintptr_t>(address) - begin;
  return offset < length && size <= length - offset;
}

int NoteModule(dl_phdr_info* module, std::size_t /*size*/, void* /*unused*/) {
  const std::size_t id = module->dlpi_tls_modid;
  if (id == 0 || id >= kMaxModules ||
      Contains(tls_blocks.static_begin, tls_blocks.static_size, module->dlpi_tls_data, 0)) {
    return 0;
  }
  for (const ElfW(Phdr) & segment : std::span(module->dlpi_phdr, module->dlpi_phnum)) {
    if (segment.p_type == PT_TLS) block_sizes[id].store(segment.p_memsz, std::memory_order_relaxed);
  }
  tls_blocks.first_dynamic = std::min(tls_blocks.first_dynamic, id);
  tls_blocks.end_of_dynamic = std::max(tls_blocks.end_of_dynamic, id + 1);
  return 0;
}

[[gnu::cold, gnu::noinline]] void ListDynamicBlocks() {
  tls_blocks.generation = ControlBlock().dtv[0].value;
  tls_blocks.first_dynamic = kMaxModules;
  tls_blocks.end_of_dynamic = 0;
  dl_iterate_phdr(NoteModule, nullptr);
}

}  // namespace

void TrackTlsBlocks() {
  tls_blocks.static_begin = reinterpret_cast<std::uintptr_t>(__builtin_frame_address(0));
  tls_blocks.static_size =
      reinterpret_cast<std::uintptr_t>(&ControlBlock()) - tls_blocks.static_begin;
  tls_blocks.generation = ~std::uintptr_t{0};
}

// Not inlined, so that a caller which moves to another kernel thread keeps no stale address.
[[gnu::noinline]] bool InTlsBlock(const void* address, std::size_t size) {
  if (tls_blocks.static_size == 0) return false;
  if (Contains(tls_blocks.static_begin, tls_blocks.static_size, address, size)) return true;
  if (ControlBlock().dtv[0].value != tls_blocks.generation) ListDynamicBlocks();
  for (std::size_t id = tls_blocks.first_dynamic; id < tls_blocks.end_of_dynamic; ++id) {
    const DtvEntry* const dtv = ControlBlock().dtv;
    if (id > dtv[-1].value) break;
    if (dtv[id].allocation != nullptr &&
        Contains(dtv[id].value, block_sizes[id].load(std::memory_order_relaxed), address, size)) {
      return true;
    }
  }
  return false;
}

}  // namespace uk::internal
