// Adds up 1 to 100 with a thread for each number.

#include <stdio.h>

#include "uk/uk.h"

enum { kThreads = 100 };

static uk_mutex mutex = UK_MUTEX_INIT;
static int next = 1, sum = 0;

static void* AddNext(void* unused) {
  uk_lock(&mutex);
  sum += next++;
  uk_unlock(&mutex);
  return unused;
}

static void Main(void* unused) {
  for (int i = 0; i < kThreads; ++i) uk_createThread(NULL, NULL, UK_DETACH, AddNext, unused);
}

int main(void) {
  if (uk_run(NULL, Main, NULL) != 0) return 1;
  printf("%d\n", sum);
  return 0;
}
