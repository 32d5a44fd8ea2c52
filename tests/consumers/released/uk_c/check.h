#ifndef RELEASED_UK_C_CHECK_H_
#define RELEASED_UK_C_CHECK_H_

#define CHECK(...) ((__VA_ARGS__) ? (void)0 : Fail(__FILE__, __LINE__, #__VA_ARGS__))

#define HOUR 3600000000LL

_Noreturn void Fail(const char* file, int line, const char* condition);

// Each is the main thread of a runtime.
void CheckThreads(void* unused);  // With one cpu_vp, and room for one more thread.
void CheckLocks(void* unused);    // With one cpu_vp.
void CheckIo(void* unused);

int RunsFromCpp(void);

#endif  // RELEASED_UK_C_CHECK_H_
