// Resting threads and uk_maybeYield.

#include <stdatomic.h>
#include <sys/socket.h>
#include <unistd.h>

#include "uk/tests/c_api/harness.h"

static uk_thread* StartResting(uk_turn (*fn)(void*, int), void* arg) {
  uk_thread* thread = NULL;
  CHECK_OK(uk_createRestingThread(&thread, NULL, fn, arg));
  return thread;
}

static uk_turn Echo(void* arg, int woken) {
  const int fd = *(int*)arg;
  CHECK_OK(woken);
  char byte = 0;
  const ssize_t size = uk_recv(fd, &byte, 1, MSG_DONTWAIT);
  if (size == 0) return uk_done(arg);
  if (size > 0) CHECK_EQ(uk_write(fd, &byte, 1), 1);
  return uk_restUntilReadable(fd, -1);
}

static void AThreadRestsBetweenRequests(void* options) {
  (void)options;
  int ends[2];
  CHECK_OK(socketpair(AF_UNIX, SOCK_STREAM, 0, ends));
  uk_thread* echo = StartResting(Echo, &ends[0]);
  for (int i = 0; i < 26; ++i) {
    const char sent = (char)('a' + i);
    char got = 0;
    CHECK_EQ(uk_write(ends[1], &sent, 1), 1);
    CHECK_EQ(uk_read(ends[1], &got, 1), 1);
    CHECK_EQ(got, sent);
  }
  CHECK_OK(uk_close(ends[1]));
  CHECK_EQ(Finish(echo), &ends[0]);
  CHECK_OK(uk_close(ends[0]));
}

struct Tour {
  atomic_int turns;
  int ends[2];
  uk_key key;
  uk_thread* self;
};

static uk_turn TakeEveryRest(void* arg, int woken) {
  struct Tour* tour = arg;
  const int expected[] = {0, 0, 0, ETIMEDOUT, EINTR, EBADF, ECANCELED};
  const int turn = tour->turns;
  CHECK_EQ(woken, expected[turn]);
  if (turn == 0) {
    tour->self = uk_currentThread();
    CHECK_OK(uk_setLocal(tour->key, tour));
  }
  CHECK_EQ(uk_currentThread(), tour->self);
  CHECK_EQ(uk_getLocal(tour->key), tour);
  const int fd = tour->ends[0];
  ++tour->turns;
  if (turn == 0) return uk_restFor(100);
  if (turn == 1) return uk_restUntilWritable(fd, -1);
  if (turn == 2) return uk_restUntilReadable(fd, 100);
  if (turn == 4) return uk_restUntilReadable(-1, -1);
  return turn == 6 ? uk_done(NULL) : uk_restFor(-1);
}

static void EachEndOfARestHasItsErrnoValue(void* options) {
  (void)options;
  struct Tour tour = {0};
  CHECK_OK(socketpair(AF_UNIX, SOCK_STREAM, 0, tour.ends));
  CHECK_OK(uk_createKey(&tour.key, NULL));
  uk_thread* thread = StartResting(TakeEveryRest, &tour);
  while (tour.turns < 4) CHECK_OK(uk_sleep(50));
  CHECK_OK(uk_signal(thread, 1));
  while (tour.turns < 6) CHECK_OK(uk_sleep(50));
  CHECK_OK(uk_cancel(thread));
  CHECK_EQ(Finish(thread), NULL);
  CHECK_EQ(tour.self, thread);
  CHECK_OK(uk_close(tour.ends[0]));
  CHECK_OK(uk_close(tour.ends[1]));
  CHECK_EQ(uk_createRestingThread(&thread, NULL, NULL, NULL), EINVAL);
}

static void* SleepAndSet(void* flag) {
  CHECK_OK(uk_sleep(100));
  *(atomic_int*)flag = 1;
  return NULL;
}

static void MaybeYieldLetsANeighbourRun(void* options) {
  (void)options;
  void (*const function)(void) = uk_maybeYield;
  for (int inlined = 0; inlined < 2; ++inlined) {
    atomic_int set = 0;
    uk_thread* neighbour = StartOn(uk_currentCpuVp(), SleepAndSet, &set);
    while (!set) inlined ? uk_maybeYield() : function();
    Finish(neighbour);
  }
}

int main(void) {
  RUN(AThreadRestsBetweenRequests);
  RUN(EachEndOfARestHasItsErrnoValue);
  RUN(MaybeYieldLetsANeighbourRun);
}
