// The runtime's own mutex and condition variable, whose waits always block the kernel thread.
//
// They are pthread's, so the sanitizers and the interposer know them. But a std::mutex would
// suspend a user thread in a program that links //syscalls:interpose_locks, and the runtime takes
// its locks where it cannot switch.

#ifndef UK_ARCH_INTERNAL_KERNEL_MUTEX_H_
#define UK_ARCH_INTERNAL_KERNEL_MUTEX_H_

namespace uk::internal {

class KernelMutex {
 public:
  // What tells it from the program's mutexes, in a field that libc does not use for its kind.
  static constexpr short kMark = 0x756b;

  constexpr KernelMutex() = default;
  KernelMutex(const KernelMutex&) = delete;
  KernelMutex& operator=(const KernelMutex&) = delete;

  void lock();
  void unlock();

 private:
  friend class KernelCondition;

  // A pthread_mutex_t, whose header must not reach users through this one.
  struct alignas(8) Native {
    int before[5];
    short spins;
    short after[9];
  } native_{.before = {}, .spins = kMark, .after = {}};
};

class KernelCondition {
 public:
  constexpr KernelCondition() = default;
  KernelCondition(const KernelCondition&) = delete;
  KernelCondition& operator=(const KernelCondition&) = delete;

  // It may return for no reason.
  void Wait(KernelMutex& mutex);
  void NotifyOne();
  void NotifyAll();

 private:
  long native_[6] = {};  // A pthread_cond_t.
};

}  // namespace uk::internal

#endif  // UK_ARCH_INTERNAL_KERNEL_MUTEX_H_
