// What must survive a move to another kernel thread. Always optimised, since the danger is an
// address that the compiler has kept.

#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "uk/tests/c_api/harness.h"

enum { kRounds = 40, kEnoughMoves = 50 };

static atomic_int moves;

// A wait_vp wakes a migrating thread on the set's next cpu_vp, so with one, moves are certain.
static int NeedsMoreMoves(const uk_options* options) {
  return options->wait_vps > 0 && moves < kEnoughMoves;
}

static void* KeepErrno(void* options) {
  static atomic_int next = 1000;
  const int own = next++;
  for (int i = 0; i < kRounds || NeedsMoreMoves(options); ++i) {
    const int before = uk_currentCpuVp();
    errno = own;
    if (i % 2 == 0) {
      uk_yield();
    } else {
      CHECK_OK(uk_sleep(20));
    }
    CHECK_EQ(errno, own);
    moves += uk_currentCpuVp() != before;

    errno = 0;
    CHECK_OK(uk_sleep(20));
    struct stat status;
    CHECK_FAILS(stat("/dev/null/file", &status), ENOTDIR);
    uk_yield();
    CHECK_EQ(errno, ENOTDIR);
    CHECK_FAILS(uk_read(-1, &status, 1), EBADF);
  }
  return NULL;
}

static void ErrnoFollowsItsThread(void* options) {
  moves = 0;
  RunMany(12, UK_MIGRATE, KeepErrno, options);
}

static void* AllocateHereAndFreeThere(void* options) {
  for (int i = 0; i < kRounds || NeedsMoreMoves(options); ++i) {
    const int before = uk_currentCpuVp();
    char* grown = malloc(16);
    char* zeros = calloc(100, 10);
    char* aligned = aligned_alloc(4096, 4096);
    CHECK(grown != NULL && zeros != NULL && aligned != NULL && (uintptr_t)aligned % 4096 == 0);
    snprintf(grown, 16, "%d", i);
    memcpy(aligned, grown, strlen(grown) + 1);
    CHECK_OK(uk_sleep(20));
    grown = realloc(grown, 100000);
    CHECK(grown != NULL && strcmp(grown, aligned) == 0 && zeros[999] == 0);
    moves += uk_currentCpuVp() != before;
    free(grown);
    free(zeros);
    free(aligned);
  }
  return NULL;
}

static void TheHeapWorksAcrossCpuVps(void* options) {
  moves = 0;
  RunMany(12, UK_MIGRATE, AllocateHereAndFreeThere, options);
}

static void* StayPut(void* arg) {
  const int home = uk_currentCpuVp();
  for (int i = 0; i < kRounds; ++i) {
    CHECK_OK(uk_sleep(i % 2 * 20));
    CHECK_EQ(uk_currentCpuVp(), home);
  }
  return arg;
}

static void WithoutTheFlagAThreadStaysPut(void* options) { RunMany(12, 0, StayPut, options); }

int main(void) {
  RUN(ErrnoFollowsItsThread);
  RUN(TheHeapWorksAcrossCpuVps);
  RUN(WithoutTheFlagAThreadStaysPut);
}
