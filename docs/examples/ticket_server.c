// Answers each line with the next number, counting across all clients: ticket_server [PORT]

#include <errno.h>
#include <netinet/in.h>
#include <stdio.h>
#include <stdlib.h>

#include "uk/uk.h"

static uk_mutex mutex = UK_MUTEX_INIT;
static long tickets = 0;

static long NextTicket(void) {
  uk_lock(&mutex);
  const long ticket = ++tickets;
  uk_unlock(&mutex);
  return ticket;
}

static void* Serve(void* stream) {
  char line[256];
  while (uk_fgets(line, sizeof line, stream) != NULL) {
    if (uk_fprintf(stream, "%ld %s", NextTicket(), line) < 0 || uk_fflush(stream) != 0) break;
  }
  uk_fclose(stream);
  return NULL;
}

// Linux reports from accept that a connection has failed while it was queued.
static int IsFailedConnection(int error) {
  return error == ECONNABORTED || error == EPROTO || error == ENOPROTOOPT || error == ENONET ||
         error == ENETDOWN || error == ENETUNREACH || error == EHOSTDOWN || error == EHOSTUNREACH;
}

static void Accept(void* listener) {
  for (;;) {
    const int fd = uk_accept(*(int*)listener, NULL, NULL);
    if (fd >= 0) {
      uk_stream* stream = uk_fdopen(fd);
      if (uk_createThread(NULL, NULL, UK_DETACH, Serve, stream) != 0) uk_fclose(stream);
    } else if (errno == EMFILE || errno == ENFILE || errno == ENOBUFS || errno == ENOMEM) {
      uk_sleep(20000);  // Out of descriptors or memory: try again in 20 ms.
    } else if (!IsFailedConnection(errno)) {
      perror("accept");
      return;
    }
  }
}

int main(int argc, char** argv) {
  struct sockaddr_in address = {.sin_family = AF_INET,
                                .sin_port = htons(argc > 1 ? atoi(argv[1]) : 7000),
                                .sin_addr = {htonl(INADDR_LOOPBACK)}};
  socklen_t size = sizeof address;
  int listener = socket(AF_INET, SOCK_STREAM, 0);
  if (listener < 0 || bind(listener, (struct sockaddr*)&address, size) != 0 ||
      listen(listener, SOMAXCONN) != 0 ||
      getsockname(listener, (struct sockaddr*)&address, &size) != 0) {
    perror("listen");
    return 1;
  }
  fprintf(stderr, "listening on 127.0.0.1:%d\n", ntohs(address.sin_port));
  if (uk_run(NULL, Accept, &listener) != 0) fprintf(stderr, "%s\n", uk_lastError());
  return 1;
}
