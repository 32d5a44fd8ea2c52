#include "uk/arch/internal/fatal.h"

#include <sys/syscall.h>
#include <unistd.h>

#include <cerrno>
#include <cstdarg>
#include <cstdio>
#include <cstdlib>
#include <cstring>

namespace uk::internal {

void Fatal(const char* format, ...) {
  char message[2048];
  va_list arguments;
  va_start(arguments, format);
  std::vsnprintf(message, sizeof message, format, arguments);
  va_end(arguments);
  WriteDiagnostic("ukthreads: ");
  WriteDiagnostic(message);
  WriteDiagnostic("\n");
  std::abort();
}

void WriteDiagnostic(const char* text) {
  while (*text != '\0') {
    const long written = syscall(SYS_write, STDERR_FILENO, text, std::strlen(text));
    if (written < 0 && errno != EINTR) return;
    if (written > 0) text += written;
  }
}

}  // namespace uk::internal
