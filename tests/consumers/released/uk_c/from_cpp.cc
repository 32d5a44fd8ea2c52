// uk.h is C++ too, where designated initialisers must follow the order of the fields.

#include "uk/uk.h"

extern "C" int RunsFromCpp() {
  const uk_options options = {.cpu_vps = 1, .stack_size = 128 << 10, .reactor = UK_REACTOR_POLL};
  const auto main = [](void* ran) {
    static uk_mutex mutex = UK_MUTEX_INIT;
    uk_yield();
    *static_cast<int*>(ran) = uk_lock(&mutex) == 0 && uk_unlock(&mutex) == 0;
  };
  int ran = 0;
  return uk_run(&options, main, &ran) == 0 && ran;
}
