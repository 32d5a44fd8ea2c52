// What ukthreads needs from the compiler and the machine. Every public header includes this one.

#ifndef UK_ARCH_PLATFORM_H_
#define UK_ARCH_PLATFORM_H_

#include "uk/arch/version.h"

#if !defined(__cplusplus) || __cplusplus < 202002L
#error "ukthreads needs C++20: compile with -std=c++20 (in Bazel, --cxxopt=-std=c++20)"
#endif

#if !defined(__x86_64__) || !defined(__linux__)
#error "ukthreads runs only on x86-64 Linux"
#endif

#endif  // UK_ARCH_PLATFORM_H_
