// What the C++ programs share. It includes nothing of ukthreads, so that it hides no missing name.

#ifndef RELEASED_CHECK_H_
#define RELEASED_CHECK_H_

#include <tuple>

namespace released {

bool Register(void (*test)());
[[noreturn]] void Fail(const char* file, int line, const char* condition);

// Defined by each program that has a USER_THREAD_TEST. The scheduler has one cpu_vp.
void RunOnUserThread(void (*test)());

// Whether two lists hold the same values. It does not compile unless their types are the same too.
template <typename... Types>
bool Same(const std::tuple<Types...>& a, const std::tuple<Types...>& b) {
  return a == b;
}

}  // namespace released

using released::Same;

#define CHECK(...) ((__VA_ARGS__) ? void() : released::Fail(__FILE__, __LINE__, #__VA_ARGS__))

#define TEST(name)                                                \
  static void name();                                             \
  static const bool name##_registered = released::Register(name); \
  static void name()

#define USER_THREAD_TEST(name)                          \
  static void name##Body();                             \
  TEST(name) { released::RunOnUserThread(name##Body); } \
  static void name##Body()

// A later release has the same major version.
#define CHECK_VERSION(component)                                                              \
  UK_REQUIRE_VERSION(component, 1, 0);                                                        \
  static_assert(UK_##component##_VERSION_MAJOR == 1 && UK_##component##_VERSION_MINOR >= 0 && \
                UK_##component##_VERSION_PATCH >= 0)

#endif  // RELEASED_CHECK_H_
