// The I/O calls, the reactive vps and SPIN behind them, streams, and process signals.

#define _POSIX_C_SOURCE 200809L

#include <netinet/in.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "uk/tests/c_api/counters.h"
#include "uk/tests/c_api/harness.h"

enum { kLarge = 1 << 20, kSpin = 300 };

static void CloseBoth(const int fds[2]) {
  CHECK_OK(uk_close(fds[0]));
  CHECK_OK(uk_close(fds[1]));
}

static int Listen(struct sockaddr_in* address) {
  *address = (struct sockaddr_in){.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
  socklen_t size = sizeof *address;
  const int fd = socket(AF_INET, SOCK_STREAM, 0);
  CHECK_OK(bind(fd, (struct sockaddr*)address, size));
  CHECK_OK(getsockname(fd, (struct sockaddr*)address, &size));
  CHECK_OK(listen(fd, 64));
  return fd;
}

static void* EchoOneClient(void* listener) {
  struct sockaddr_in peer;
  socklen_t peer_size = sizeof peer;
  const int fd = uk_accept(*(int*)listener, (struct sockaddr*)&peer, &peer_size);
  CHECK(fd >= 0 && peer.sin_addr.s_addr == htonl(INADDR_LOOPBACK));
  char buffer[64];
  for (ssize_t size; (size = uk_recv(fd, buffer, sizeof buffer, 0)) != 0;) {
    CHECK(size > 0);
    CHECK_EQ(uk_send(fd, buffer, size, 0), size);
  }
  return (void*)(intptr_t)uk_close(fd);
}

static void* Converse(void* address) {
  const int fd = socket(AF_INET, SOCK_STREAM, 0);
  CHECK_OK(uk_connect(fd, address, sizeof(struct sockaddr_in)));
  for (int i = 0; i < 10; ++i) {
    int echoed = -1;
    CHECK_EQ(uk_timedSend(fd, &i, sizeof i, 0, -1), sizeof i);
    CHECK_EQ(uk_recv(fd, &echoed, sizeof echoed, MSG_WAITALL), sizeof echoed);
    CHECK_EQ(echoed, i);
  }
  return (void*)(intptr_t)uk_close(fd);
}

static void ClientsAndServersShareTheCpuVps(void* arg) {
  (void)arg;
  struct sockaddr_in address;
  int listener = Listen(&address);
  uk_thread* servers[8];
  for (int i = 0; i < 8; ++i) servers[i] = Start(UK_MIGRATE, EchoOneClient, &listener);
  RunMany(8, 0, Converse, &address);
  for (int i = 0; i < 8; ++i) CHECK_OK(Finish(servers[i]));
  CHECK_FAILS(uk_timedAccept(listener, NULL, NULL, 200), ETIMEDOUT);

  CHECK_OK(shutdown(listener, SHUT_RD));
  const int fd = socket(AF_INET, SOCK_STREAM, 0);
  CHECK_FAILS(uk_timedConnect(fd, (struct sockaddr*)&address, sizeof address, -1), ECONNREFUSED);
  CloseBoth((int[]){fd, listener});
}

static void* WriteAPattern(void* fd) {
  unsigned char* data = malloc(kLarge);
  for (int i = 0; i < kLarge; ++i) data[i] = i % 251;
  CHECK_EQ(uk_write(*(int*)fd, data, kLarge), kLarge);
  free(data);
  return (void*)(intptr_t)uk_close(*(int*)fd);
}

static void ALargeWriteToAPipeSuspendsOnlyTheWriter(void* arg) {
  (void)arg;
  int fds[2];
  CHECK_OK(pipe(fds));
  uk_thread* writer = StartOn(0, WriteAPattern, &fds[1]);
  unsigned char buffer[30000];
  int total = 0;
  for (ssize_t size; (size = uk_read(fds[0], buffer, sizeof buffer)) > 0; total += (int)size) {
    CHECK(buffer[0] == total % 251 && buffer[size - 1] == (total + size - 1) % 251);
  }
  CHECK_EQ(total, kLarge);
  CHECK_OK(Finish(writer));
  CHECK_OK(uk_close(fds[0]));
}

static int EachKindHasWaited(void) {
  const struct Counters counters = ReadCounters();
  return counters.net_vp_waits > 0 && counters.io_vp_waits > 0 && counters.wait_vp_waits > 0;
}

static void TimedCallsTimeOutOnTheVpThatServesThem(void* arg) {
  const int dedicated = ((uk_options*)arg)->net_vps > 0;
  int fds[2];
  CHECK_OK(socketpair(AF_UNIX, SOCK_STREAM, 0, fds));
  char* data = calloc(kLarge, 1);
  CHECK_FAILS(uk_timedRecv(fds[0], data, 1, 0, 200), ETIMEDOUT);
  CHECK_FAILS(uk_timedRead(fds[0], data, 1, 200), ETIMEDOUT);
  struct pollfd readable = {.fd = fds[0], .events = POLLIN};
  CHECK_EQ(uk_timedPoll(&readable, 1, 200), 0);
  const ssize_t written = uk_timedWrite(fds[1], data, kLarge, 200);
  CHECK(written > 0 && written < kLarge);
  CHECK_FAILS(uk_timedSend(fds[1], data, kLarge, 0, 200), ETIMEDOUT);
  CHECK_EQ(uk_timedPoll(&readable, 1, -1), 1);

  // A timeout can pass before its wait begins, so the counters may need several.
  for (int i = 0; dedicated && !EachKindHasWaited(); ++i) {
    CHECK(i < 1000);
    CHECK_FAILS(uk_timedRecv(fds[1], data, 1, 0, 1000), ETIMEDOUT);
    CHECK_FAILS(uk_timedRead(fds[1], data, 1, 1000), ETIMEDOUT);
    CHECK_OK(uk_sleep(1000));
  }
  free(data);
  CloseBoth(fds);
}

static void* ReadAndReportTheError(void* fd) {
  char byte;
  return (void*)(intptr_t)(uk_read(*(int*)fd, &byte, 1) == 1 ? 0 : errno);
}

static void AReadEndsByCancelSignalOrClose(void* arg) {
  (void)arg;
  int fds[2];
  CHECK_OK(pipe(fds));
  uk_thread* readers[3];
  for (int i = 0; i < 3; ++i) readers[i] = StartOn(0, ReadAndReportTheError, &fds[0]);
  CHECK_OK(uk_sleep(500));
  CHECK_OK(uk_cancel(readers[0]));
  CHECK_EQ(Finish(readers[0]), ECANCELED);
  CHECK_OK(uk_signal(readers[1], SIGUSR1));
  CHECK_EQ(Finish(readers[1]), EINTR);
  CHECK_OK(uk_close(fds[0]));
  CHECK_EQ(Finish(readers[2]), EBADF);
  CHECK_OK(uk_close(fds[1]));
}

static void* Receive(void* fd) {
  char byte;
  return (void*)uk_recv(*(int*)fd, &byte, 1, 0);
}

// Counts the switches while `reader` finds nothing and main yields kSpin / 2 times. Each of main's
// yields takes one more if the reader is still in the ring.
static uint64_t SwitchesBeside(void* (*reader)(void*)) {
  int fds[2];
  CHECK_OK(socketpair(AF_UNIX, SOCK_STREAM, 0, fds));
  uk_thread* thread = StartOn(0, reader, &fds[0]);
  const uint64_t before = ReadCounters().switches;
  for (int i = 0; i < kSpin / 2; ++i) uk_yield();
  const uint64_t switches = ReadCounters().switches - before;
  CHECK_EQ(uk_write(fds[1], "x", 1), 1);
  Finish(thread);
  CloseBoth(fds);
  return switches;
}

static void RecvSpinsAndReadDoesNot(void* arg) {
  (void)arg;
  CHECK(SwitchesBeside(Receive) > SwitchesBeside(ReadAndReportTheError) + kSpin / 4);
}

static void* PrintLines(void* stream) {
  for (int i = 0; i < 20; ++i) {
    CHECK_EQ(uk_fprintf(stream, "%03d%2000s%03d\n", i, "", i), 2007);
    if (i % 3 == 0) uk_yield();
  }
  return NULL;
}

static void* PrintFromManyThreads(void* fd) {
  uk_stream* stream = uk_fdopen(*(int*)fd);
  RunMany(8, UK_MIGRATE, PrintLines, stream);
  CHECK_EQ(uk_fwrite((int[]){1, 2, 3}, sizeof(int), 3, stream), 3);
  CHECK_OK(uk_fflush(stream));
  return (void*)(intptr_t)uk_fclose(stream);
}

static void LinesOfConcurrentWritersStayWhole(void* arg) {
  (void)arg;
  int fds[2];
  CHECK_OK(pipe(fds));
  uk_thread* writer = StartOn(0, PrintFromManyThreads, &fds[1]);
  uk_stream* stream = uk_fdopen(fds[0]);
  char line[4096];
  CHECK(uk_fgets(line, 1, stream) == line && line[0] == '\0');
  CHECK(uk_fgets(line, 0, stream) == NULL && errno == EINVAL);
  for (int i = 0; i < 8 * 20; ++i) {
    CHECK(uk_fgets(line, 4, stream) == line && strlen(line) == 3);
    CHECK(uk_fgets(line + 3, sizeof line - 3, stream) != NULL);
    CHECK(strlen(line) == 2007 && memcmp(line, line + 2003, 3) == 0);
  }
  int numbers[4];
  CHECK_EQ(uk_fread(numbers, 0, 4, stream), 0);
  CHECK_EQ(uk_fread(numbers, sizeof(int), 4, stream), 3);
  CHECK(errno == 0 && numbers[2] == 3);
  errno = EIO;
  CHECK(uk_fgets(line, sizeof line, stream) == NULL && errno == 0);
  CHECK_OK(Finish(writer));
  CHECK_OK(uk_fclose(stream));
  CHECK(uk_fdopen(-1) == NULL && errno == EBADF);
  CHECK_FAILS(uk_fclose(NULL), EINVAL);
}

static void* CloseDescriptor(void* fd) { return (void*)(intptr_t)uk_close(*(int*)fd); }

static void WaitingForAChildSuspendsOnlyTheWaiter(void* arg) {
  (void)arg;
  int fds[2];
  CHECK_OK(pipe(fds));
  const pid_t child = fork();
  if (child == 0) {
    char byte;
    _exit(close(fds[1]) == 0 && read(fds[0], &byte, 1) == 0 ? 7 : 1);
  }
  uk_thread* closer = StartOn(0, CloseDescriptor, &fds[1]);
  int status = 0;
  CHECK_EQ(uk_waitpid(child, &status, 0), child);
  CHECK_EQ(WEXITSTATUS(status), 7);
  CHECK_OK(Finish(closer));
  CHECK_OK(uk_close(fds[0]));
}

static void* RaiseSignal(void* arg) { return (void)arg, (void*)(intptr_t)kill(getpid(), SIGUSR2); }

static void AThreadWaitsForProcessSignals(void* arg) {
  uk_signal_set* set = NULL;
  CHECK_EQ(uk_createSignalSet(&set, (int[]){SIGKILL}, 1), EINVAL);
  CHECK_EQ(uk_createSignalSet(&set, (int[]){SIGUSR1}, 0), EINVAL);
  CHECK_OK(uk_createSignalSet(&set, (int[]){SIGUSR1, SIGUSR2}, 2));
  int signal = 0;
  CHECK_EQ(uk_waitSignal(set, &signal, 200), ETIMEDOUT);
  uk_thread* raiser = Start(0, RaiseSignal, arg);
  CHECK_OK(uk_waitSignal(set, &signal, -1));
  CHECK_EQ(signal, SIGUSR2);
  CHECK_OK(Finish(raiser));
  uk_destroySignalSet(set);
}

int main(void) {
  RUN(ClientsAndServersShareTheCpuVps);
  RUN_WITH(ClientsAndServersShareTheCpuVps, .spin = 3);
  RUN(ALargeWriteToAPipeSuspendsOnlyTheWriter);
  RUN(TimedCallsTimeOutOnTheVpThatServesThem);
  RUN(AReadEndsByCancelSignalOrClose);
  RUN_WITH(RecvSpinsAndReadDoesNot, .spin_recv = kSpin);
  RUN_WITH(RecvSpinsAndReadDoesNot, .spin = kSpin, .spin_read = -1);
  RUN(LinesOfConcurrentWritersStayWhole);
  RUN(WaitingForAChildSuspendsOnlyTheWaiter);
  RUN(AThreadWaitsForProcessSignals);
}
