#include "uk/arch/internal/kernel_mutex.h"

#include <pthread.h>

#include <cstddef>

namespace uk::internal {
namespace {

template <typename Native, typename Room>
Native* As(Room& room) {
  static_assert(sizeof(Room) == sizeof(Native));
  return reinterpret_cast<Native*>(&room);
}

}  // namespace

void KernelMutex::lock() {
  static_assert(offsetof(Native, spins) == offsetof(pthread_mutex_t, __data.__spins));
  pthread_mutex_lock(As<pthread_mutex_t>(native_));
}

void KernelMutex::unlock() { pthread_mutex_unlock(As<pthread_mutex_t>(native_)); }

void KernelCondition::Wait(KernelMutex& mutex) {
  pthread_cond_wait(As<pthread_cond_t>(native_), As<pthread_mutex_t>(mutex.native_));
}

void KernelCondition::NotifyOne() { pthread_cond_signal(As<pthread_cond_t>(native_)); }

void KernelCondition::NotifyAll() { pthread_cond_broadcast(As<pthread_cond_t>(native_)); }

}  // namespace uk::internal
