// Where the calling kernel thread keeps its `thread_local` variables.

#ifndef UK_ARCH_INTERNAL_TLS_BLOCKS_H_
#define UK_ARCH_INTERNAL_TLS_BLOCKS_H_

#include <cstddef>

namespace uk::internal {

// For a thread that pthread_create has made, while it is on its own stack.
void TrackTlsBlocks();

// Whether all these bytes lie in the caller's block of the program or of a library, however late
// that was loaded. Its kernel thread's own stack may count too. False without TrackTlsBlocks.
bool InTlsBlock(const void* address, std::size_t size);

}  // namespace uk::internal

#endif  // UK_ARCH_INTERNAL_TLS_BLOCKS_H_
