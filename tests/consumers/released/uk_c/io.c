#define _POSIX_C_SOURCE 200809L

#include <netinet/in.h>
#include <signal.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "check.h"
#include "uk/uk.h"

static void CheckTransfers(int near, int far) {
  char in[5] = {0};
  struct pollfd readable = {.fd = far, .events = POLLIN};
  CHECK(uk_timedRead(far, in, 1, 0) == -1 && errno == ETIMEDOUT);
  CHECK(uk_timedPoll(&readable, 1, 0) == 0);
  CHECK(uk_write(near, "a", 1) == 1 && uk_timedWrite(near, "b", 1, HOUR) == 1);
  CHECK(uk_send(near, "c", 1, 0) == 1 && uk_timedSend(near, "d", 1, 0, HOUR) == 1);
  CHECK(uk_timedPoll(&readable, 1, -1) == 1);
  CHECK(uk_read(far, in, 1) == 1 && uk_timedRead(far, in + 1, 1, HOUR) == 1);
  CHECK(uk_recv(far, in + 2, 1, 0) == 1 && uk_timedRecv(far, in + 3, 1, 0, HOUR) == 1);
  CHECK(strcmp(in, "abcd") == 0 && uk_close(near) == 0 && uk_close(far) == 0);
}

static int Print(struct uk_stream* stream, const char* format, ...) {
  va_list arguments;
  va_start(arguments, format);
  const int size = uk_vfprintf(stream, format, arguments);
  va_end(arguments);
  return size;
}

static void CheckStreams(int near, int far) {
  uk_stream *writer = uk_fdopen(near), *reader = uk_fdopen(far);
  char in[16];
  CHECK(uk_fprintf(writer, "%d", 12) == 2 && Print(writer, "%s", "a\n") == 2);
  CHECK(uk_fflush(writer) == 0 && uk_fgets(in, sizeof in, reader) == in && !strcmp(in, "12a\n"));
  CHECK(uk_fwrite("aabbcc", 2, 3, writer) == 3 && uk_fclose(writer) == 0);
  CHECK(uk_fread(in, 3, 4, reader) == 2 && errno == 0 && memcmp(in, "aabbcc", 6) == 0);
  CHECK(uk_fclose(reader) == 0);
}

static void CheckConnections(void) {
  struct sockaddr_in local = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
  struct sockaddr* const address = (struct sockaddr*)&local;
  socklen_t size = sizeof local;
  const int listener = socket(AF_INET, SOCK_STREAM, 0);
  CHECK(bind(listener, address, size) == 0 && listen(listener, 8) == 0);
  CHECK(getsockname(listener, address, &size) == 0);
  CHECK(uk_timedAccept(listener, NULL, NULL, 0) == -1 && errno == ETIMEDOUT);

  const int first = socket(AF_INET, SOCK_STREAM, 0), second = socket(AF_INET, SOCK_STREAM, 0);
  CHECK(uk_connect(first, address, size) == 0);
  CheckTransfers(first, uk_accept(listener, NULL, NULL));
  CHECK(uk_timedConnect(second, address, size, HOUR) == 0);
  CheckStreams(second, uk_timedAccept(listener, address, &size, HOUR));
  CHECK(uk_close(listener) == 0);
}

static void CheckSignals(void) {
  const int signals[] = {SIGUSR1, SIGUSR2};
  uk_signal_set* set;
  int got = 0;
  CHECK(uk_createSignalSet(&set, signals, 2) == 0 && uk_waitSignal(set, &got, 0) == ETIMEDOUT);
  CHECK(raise(SIGUSR2) == 0 && uk_waitSignal(set, &got, -1) == 0 && got == SIGUSR2);
  uk_destroySignalSet(set);
  uk_destroySignalSet((struct uk_signal_set*)NULL);
}

static void CheckChildren(void) {
  const pid_t child = fork();
  if (child == 0) _exit(7);
  int status = 0;
  CHECK(uk_waitpid(child, &status, 0) == child && WEXITSTATUS(status) == 7);
}

void CheckIo(void* unused) {
  CheckConnections();
  CheckSignals();
  CheckChildren();
}
