// The C API of the runtime, for C11 and later.
//
//   static void* Answer(void* arg) { ... }
//
//   static void Main(void* arg) {
//     uk_thread* thread;
//     if (uk_createThread(&thread, NULL, 0, Answer, arg) == 0) uk_join(thread, NULL);
//   }
//
//   int main(void) { return uk_run(NULL, Main, NULL); }
//
// Threads are cooperative: one runs until it waits or yields. Kernel threads may call all of this
// too, and then simply block.
//
// A function that returns int returns 0 or an errno value, unless it says otherwise. A null or
// out-of-range argument is EINVAL. Times are in microseconds on the monotonic clock, and a negative
// timeout means for ever. A wait that is called cancellable can also end with:
//
//   ECANCELED  uk_cancel.
//   EINTR      uk_signal. A process signal never interrupts a user thread's wait.
//   ETIMEDOUT  The timeout of an enclosing uk_withTimeout.

#ifndef UK_UK_H_
#define UK_UK_H_

#include <poll.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/socket.h>
#include <sys/types.h>

#include "uk/context/thread_errno.h"
#include "uk/sched/internal/c_interface.h"
#include "uk/syscalls/version.h"

#ifdef __cplusplus
extern "C" {
#endif

// The runtime
// -----------

// The kernel interface through which threads wait for I/O. One that is named must work.
enum {
  UK_REACTOR_AUTO,  // The one that the variable UK_REACTOR names, or else the first that works.
  UK_REACTOR_IO_URING,
  UK_REACTOR_EPOLL,
  UK_REACTOR_POLL,
};

// Zero means the default, so name the fields that you set: `uk_options options = {.cpu_vps = 2};`.
typedef struct uk_options {
  int cpu_vps;  // Default: as many as the affinity mask and the cgroup quota allow.
  // Dedicated reactive vps, which keep I/O and timers moving while cpu_vps compute. With none of a
  // kind, each dispatcher does that waiting itself, which is faster.
  int net_vps, io_vps, wait_vps;
  int spin;  // How often an operation that cannot complete yields and retries before it waits.

  size_t stack_size;      // A power of two. Default: 256 KiB.
  size_t max_threads;     // With this many alive besides main, a creator waits. Default: no bound.
  size_t prefill_stacks;  // Stacks to reserve at start-up.

  int pin_cpu_vps;      // Non-zero binds cpu_vp i to the i-th CPU of the affinity mask.
  int reactor;          // One of UK_REACTOR_*.
  int offload_threads;  // The most kernel threads that uk_offload uses. Default: 16.
  // Non-zero keeps a busy cpu_vp on io_uring from sleeping up to 300 microseconds to gather a
  // batch.
  int no_batch_arrivals;
  // In place of `spin`, for one operation. Negative means no retries.
  int spin_accept, spin_connect, spin_recv, spin_send, spin_read, spin_write, spin_wait;

  uint64_t reserved[8];  // Must be zero. Later fields take their room from here.
} uk_options;

// Runs `main` as a user thread on cpu_vp 0, and returns once every thread has ended. `options` may
// be NULL. EAGAIN: memory, descriptors or kernel threads ran out. ENOTSUP: the kernel refuses the
// reactor. ECANCELED: suspended threads were never resumed, and have ended without running.
int uk_run(const uk_options* options, void (*main)(void*), void* arg);

// The cause, in words, of the caller's last failure in uk_run or a uk_create function, or "". It
// lasts until the next such failure, or until the caller ends.
const char* uk_lastError(void);

// The UK_REACTOR_* that the caller's runtime uses. UK_REACTOR_AUTO on a kernel thread.
int uk_currentReactor(void);

// Sets
// ----

// A group of cpu_vps, which a thread never leaves. It lasts until its uk_run returns. Threads on
// one cpu_vp cooperate; sets that share no cpu_vp preempt one another.
typedef struct uk_cpu_vp_set uk_cpu_vp_set;

// EINVAL for an empty list, or an index that is unknown or repeated. EPERM with no default set.
int uk_createCpuVpSet(uk_cpu_vp_set** set, const int* cpu_vps, int count);

// Every cpu_vp of the caller's runtime. A kernel thread gets that of the one uk_run in progress,
// or NULL if there is none or several.
uk_cpu_vp_set* uk_defaultCpuVpSet(void);

// These take NULL for the default set. They return the next member's index by round robin, and the
// number of members; -1 if there is no default set.
int uk_getNextCpuVp(uk_cpu_vp_set* set);
int uk_countCpuVps(const uk_cpu_vp_set* set);

// The index of the caller's cpu_vp, or -1 on a kernel thread.
int uk_currentCpuVp(void);

// Threads
// -------

// A handle, which may be copied and compared. It stays safe to pass after its thread is gone, and
// is then refused: a new thread gets the same value with a chance of one in four million.
typedef struct uk_thread uk_thread;

enum {
  UK_SUSPENDED = 1,  // It does not start before uk_resume.
  UK_DETACH = 2,     // It releases itself, and cannot be joined.
  // It may move between the cpu_vps of its set whenever it waits or yields. All code that is on its
  // stack at such a moment must be compiled with this header, which looks errno up at each use, and
  // must not use a _Thread_local on both sides of the call.
  UK_MIGRATE = 4,
  UK_NO_WAIT = 8,             // At max_threads, fail with EAGAIN instead of waiting.
  UK_LOCAL = 16,              // Queue it on the creator's cpu_vp. The fastest for fork and join.
  UK_ON_CPU_VP = 32,          // Start it on exactly uk_thread_options.cpu_vp.
  UK_OWN_FLOAT_CONTROL = 64,  // Give it its own rounding mode and floating-point exception masks.
};

// Creates a thread that calls fn(arg), and does not switch to it. It is dealt to a member of `set`
// by round robin, and an idle one may take it until it starts. `set` NULL is the default set.
// `thread` may be NULL with UK_DETACH, unless the thread is suspended. The handle is stored before
// the thread can run, so the thread may read it, or free the memory that holds it.
//
// The wait at max_threads is cancellable. EAGAIN: there is no stack, or no place with UK_NO_WAIT.
// EPERM: there is no default set, or the runtime has stopped; or its main has returned, and every
// thread that is left is suspended or waits here for ever.
int uk_createThread(uk_thread** thread, uk_cpu_vp_set* set, int flags, void* (*fn)(void*),
                    void* arg);

// Zero means the default.
typedef struct uk_thread_options {
  uk_cpu_vp_set* set;
  int flags;
  int cpu_vp;            // With UK_ON_CPU_VP, a member of the set.
  const char* name;      // For dumps and diagnostics. Copied, and cut to 31 bytes.
  size_t stack_size;     // A power of two. Default: the runtime's.
  uint64_t reserved[4];  // Must be zero.
} uk_thread_options;

// uk_createThread with more choices. `options` may be NULL.
int uk_createThreadWith(uk_thread** thread, const uk_thread_options* options, void* (*fn)(void*),
                        void* arg);

// EINVAL if it is not suspended.
int uk_resume(uk_thread* thread);

// Waits for the thread and releases it; never cancelled. `result` may be NULL. EDEADLK: it is the
// caller. EINVAL: it is joined or detached already, or no uk_create function made it. ECANCELED:
// its uk_run ended before it was resumed. A thread that is neither joined nor detached leaks its
// record. Of several threads that join or detach it at once, one succeeds and the rest get EINVAL.
int uk_join(uk_thread* thread, void** result);
int uk_detach(uk_thread* thread);

// uk_join that fails with EBUSY or ETIMEDOUT if the thread has not ended. It then stays joinable.
int uk_tryJoin(uk_thread* thread, void** result);
int uk_timedJoin(uk_thread* thread, void** result, int64_t timeout_microseconds);

// NULL on a kernel thread.
uk_thread* uk_currentThread(void);

// The caller's name, or "". A kernel thread has none, and cannot set one (EPERM).
const char* uk_threadName(void);
int uk_setThreadName(const char* name);

// The caller's whole stack, without its guard. It grows down from `*lowest + *size`. A thread that
// rests has another in each turn. A kernel thread gets what pthreads reports, or ENOTSUP if that is
// not the stack in use, as in the forked child of a user thread.
int uk_currentStack(void** lowest, size_t* size);

// Lets every other ready thread of this cpu_vp run once.
void uk_yield(void);
#define uk_yield() uk_sched_yield()  // Inline, which halves its cost.

// For the loop of a long computation. Once the caller has run for 1 to 2 ms, it lets whatever
// waits for this cpu_vp have a turn. Otherwise it takes about a nanosecond.
void uk_maybeYield(void);
#define uk_maybeYield() uk_sched_maybe_yield()

// Cancellable. EINVAL for a negative time.
int uk_sleep(int64_t microseconds);

// Calls fn(arg) on a pooled kernel thread, for a function that blocks or computes for long. Only
// the caller waits, never cancelled, and it gets the function's errno. `result` may be NULL. The
// function has the caller's floating-point modes, and a change to them ends when it returns.
int uk_offload(void* (*fn)(void*), void* arg, void** result);

// Resting threads
// ---------------
//
// Such a thread's function is called again and again. Between two turns the thread has no stack,
// and keeps its handle, name, local storage and cancellation. Without UK_ON_CPU_VP it may take its
// next turn on another cpu_vp of its set.
//
//   static uk_turn Echo(void* arg, int woken) {
//     ...
//     return uk_restUntilReadable(fd, 60 * 1000000);
//   }

// How a turn ends. Only the four functions below make one.
typedef struct uk_turn {
  int kind_;
  int fd_;
  int64_t microseconds_;
  void* result_;
} uk_turn;

// Ends the thread. uk_join gets `result`.
uk_turn uk_done(void* result);
// A negative time means for ever. A descriptor is ready when poll(2) would report it.
uk_turn uk_restFor(int64_t microseconds);
uk_turn uk_restUntilReadable(int fd, int64_t timeout_microseconds);
uk_turn uk_restUntilWritable(int fd, int64_t timeout_microseconds);

// As uk_createThreadWith. `woken` is 0 for the first turn, and after a rest that ended as asked.
// Otherwise it is ETIMEDOUT, ECANCELED, EINTR for uk_signal, or EBADF if the descriptor is not open
// or uk_close was called on it.
int uk_createRestingThread(uk_thread** thread, const uk_thread_options* options,
                           uk_turn (*fn)(void* arg, int woken), void* arg);

// Local storage
// -------------

// Names one pointer in every thread, at first NULL. A key may be copied, and needs no release.
typedef struct uk_key {
  uint64_t id;
  void (*destructor)(void*);
} uk_key;

// When a thread ends, and before its joiner wakes, `destructor` gets its value unless either is
// NULL. It may wait.
int uk_createKey(uk_key* key, void (*destructor)(void*));
int uk_setLocal(uk_key key, void* value);
void* uk_getLocal(uk_key key);

// Cancellation and signals
// ------------------------

// Makes the thread's cancellable waits fail from now on. Nothing is unwound and no data is lost.
// ESRCH once it has ended.
int uk_cancel(uk_thread* thread);

// ECANCELED or ETIMEDOUT if the caller's waits would now fail that way. For long computations.
int uk_checkCancelled(void);

enum { UK_SHIELDED = 1 };

// Calls fn(arg), in which all cancellable waits share one timeout; returns 0 however they end. With
// UK_SHIELDED, the cancellation and timeouts around the call do not reach it: that is for clean-up.
int uk_withTimeout(int64_t timeout_microseconds, int flags, void (*fn)(void*), void* arg);

// Makes `signal` (1 to 64) pending for the thread, and ends its current or next cancellable wait.
// No handler runs. ESRCH once it has ended.
int uk_signal(uk_thread* thread, int signal);

// Collects and returns the caller's lowest pending signal, or returns 0. If that leaves others,
// they end the next wait, so a thread that takes one for each EINTR sees them all.
int uk_takeSignal(void);

// Process signals, as something to wait for. While a set exists its signals have no other effect.
typedef struct uk_signal_set uk_signal_set;

// EINVAL for an empty list, and for a signal that cannot be caught or reports a fault.
int uk_createSignalSet(uk_signal_set** set, const int* signals, int count);
// Collects the lowest one that has arrived since the set was created. Cancellable.
int uk_waitSignal(uk_signal_set* set, int* signal, int64_t timeout_microseconds);
// No thread may be waiting on it. NULL does nothing.
void uk_destroySignalSet(uk_signal_set* set);

// Locks
// -----
// All zeros is the initial state of each, and none may be copied. Unlocking one that the caller
// does not hold is EPERM. A try that fails is EBUSY. Locking is never cancelled. One that a thread
// holds when it ends stays locked for good.

// A recursive mutex. A waiter suspends only itself, and the holder may wait for anything.
typedef struct uk_mutex {
  uint64_t opaque[6];
} uk_mutex;

typedef struct uk_cond {
  uint64_t opaque[6];
} uk_cond;

// One writer or any number of readers, who take turns so that neither starves. A reader may lock it
// again for reading, and unlocks as often. Any other locking by a holder is EDEADLK.
typedef struct uk_rwlock {
  uint64_t opaque[16];
} uk_rwlock;

// Busy-waiting locks between cpu_vps, for a few instructions' work. The FIFO lock serves its
// waiters in arrival order. The holder must not wait or yield: locking is EDEADLK if the holder is
// the caller or another thread of the same cpu_vp.
typedef struct uk_spin_lock {
  uint64_t opaque[3];
} uk_spin_lock;

typedef struct uk_fifo_lock {
  uint64_t opaque[6];
} uk_fifo_lock;

// clang-format off
#define UK_MUTEX_INIT {{0}}
#define UK_COND_INIT {{0}}
#define UK_RWLOCK_INIT {{0}}
#define UK_SPIN_LOCK_INIT {{0}}
#define UK_FIFO_LOCK_INIT {{0}}
// clang-format on

int uk_lock(uk_mutex* mutex);
int uk_tryLock(uk_mutex* mutex);
int uk_timedLock(uk_mutex* mutex, int64_t timeout_microseconds);
int uk_unlock(uk_mutex* mutex);

// Releases `mutex` at every depth, waits, and restores it whatever the result. Cancellable, with no
// spurious wake-ups. ETIMEDOUT on timeout. EPERM if the caller does not hold `mutex`.
int uk_wait(uk_cond* cond, uk_mutex* mutex, int64_t timeout_microseconds);
int uk_notify(uk_cond* cond);
int uk_notifyAll(uk_cond* cond);

// Wakes any waiters, and returns once none of them will touch `cond` again. Needed only before
// freeing one that a waiter may not have returned from yet.
int uk_destroyCond(uk_cond* cond);

int uk_readLock(uk_rwlock* lock);
int uk_tryReadLock(uk_rwlock* lock);
int uk_timedReadLock(uk_rwlock* lock, int64_t timeout_microseconds);
int uk_writeLock(uk_rwlock* lock);
int uk_tryWriteLock(uk_rwlock* lock);
int uk_timedWriteLock(uk_rwlock* lock, int64_t timeout_microseconds);
// For either kind of holder.
int uk_rwUnlock(uk_rwlock* lock);

int uk_spinLock(uk_spin_lock* lock);
int uk_trySpinLock(uk_spin_lock* lock);
int uk_spinUnlock(uk_spin_lock* lock);

int uk_fifoLock(uk_fifo_lock* lock);
int uk_tryFifoLock(uk_fifo_lock* lock);
int uk_fifoUnlock(uk_fifo_lock* lock);

// Semaphores, barriers and once
// -----------------------------
// None may be copied. A try that fails is EBUSY, and a wait that fails has changed nothing.

// A count of permits, which waiters get in arrival order. All zeros is one with no permits. It may
// be freed as soon as every acquirer has returned.
typedef struct uk_semaphore {
  uint64_t opaque[8];
} uk_semaphore;

// Holds a number of threads until all have arrived, round after round. It needs uk_initBarrier:
// any other use of one that is all zeros, or destroyed, is EINVAL.
typedef struct uk_barrier {
  uint64_t opaque[10];
} uk_barrier;

// All zeros is one whose function has not run.
typedef struct uk_once {
  uint64_t opaque[8];
} uk_once;

// clang-format off
#define UK_SEMAPHORE_INIT {{0}}
#define UK_ONCE_INIT {{0}}
// clang-format on

// For one that starts with permits. No thread may be using it.
int uk_initSemaphore(uk_semaphore* semaphore, int permits);
// Each takes one permit. All but the try are cancellable.
int uk_acquire(uk_semaphore* semaphore);
int uk_tryAcquire(uk_semaphore* semaphore);
int uk_timedAcquire(uk_semaphore* semaphore, int64_t timeout_microseconds);
// Adds one permit. Any thread may, but not a signal handler.
int uk_release(uk_semaphore* semaphore);

int uk_initBarrier(uk_barrier* barrier, int threads);
// Cancellable. A thread whose wait fails has not arrived, and the others go on waiting. `*serial`
// becomes 1 for one thread of each round, and otherwise 0. `serial` may be NULL.
int uk_waitBarrier(uk_barrier* barrier, int* serial, int64_t timeout_microseconds);
// Returns once no thread of a finished round will touch it again, so that it may be freed. EBUSY if
// threads wait in an unfinished one.
int uk_destroyBarrier(uk_barrier* barrier);

// Returns once some caller's fn(arg) has returned; the function may wait for anything. Never
// cancelled. The timeout limits only the wait for another caller's function. EDEADLK from within
// the function itself.
int uk_callOnce(uk_once* once, void (*fn)(void*), void* arg);
int uk_tryCallOnce(uk_once* once, void (*fn)(void*), void* arg);
int uk_timedCallOnce(uk_once* once, void (*fn)(void*), void* arg, int64_t timeout_microseconds);

// I/O
// ---
// As in POSIX, on any descriptor: -1 and errno on failure. Where the system call would block, only
// the calling thread waits, cancellably. A call that has moved some bytes when it is cut short
// returns their number. Linking the interposer gives the same to libc's own names, and to more
// calls.

int uk_accept(int fd, struct sockaddr* peer, socklen_t* peer_size);
int uk_connect(int fd, const struct sockaddr* peer, socklen_t peer_size);
ssize_t uk_read(int fd, void* buffer, size_t size);
ssize_t uk_write(int fd, const void* data, size_t size);
ssize_t uk_recv(int fd, void* buffer, size_t size, int flags);
ssize_t uk_send(int fd, const void* data, size_t size, int flags);

// Ends the calls that wait on `fd` with EBADF, and closes it. Never cancelled.
int uk_close(int fd);

// The same, failing with ETIMEDOUT.
int uk_timedAccept(int fd, struct sockaddr* peer, socklen_t* peer_size,
                   int64_t timeout_microseconds);
int uk_timedConnect(int fd, const struct sockaddr* peer, socklen_t peer_size,
                    int64_t timeout_microseconds);
ssize_t uk_timedRead(int fd, void* buffer, size_t size, int64_t timeout_microseconds);
ssize_t uk_timedWrite(int fd, const void* data, size_t size, int64_t timeout_microseconds);
ssize_t uk_timedRecv(int fd, void* buffer, size_t size, int flags, int64_t timeout_microseconds);
ssize_t uk_timedSend(int fd, const void* data, size_t size, int flags,
                     int64_t timeout_microseconds);

// poll, except that the timeout is in microseconds like all the others.
int uk_timedPoll(struct pollfd* fds, nfds_t count, int64_t timeout_microseconds);

// The action for SIGCHLD is left alone.
pid_t uk_waitpid(pid_t pid, int* status, int options);

// Streams
// -------
// stdio on a socket, a pipe or any other descriptor, with stdio's results. A stream takes the place
// of a FILE, whose lock belongs to a kernel thread. Any threads may share one: the bytes of one
// call stay together, and reading never holds up writing. Output may stay in the stream until
// uk_fflush.
//
// Waits are cancellable and lose no whole items. In place of feof and ferror, a read that comes up
// short sets errno, to 0 at the end of the stream. Writing to a socket never raises SIGPIPE.
typedef struct uk_stream uk_stream;

// Takes over `fd`, for reading and writing.
uk_stream* uk_fdopen(int fd);
char* uk_fgets(char* line, int size, uk_stream* stream);
size_t uk_fread(void* buffer, size_t size, size_t count, uk_stream* stream);
size_t uk_fwrite(const void* data, size_t size, size_t count, uk_stream* stream);
__attribute__((format(printf, 2, 3))) int uk_fprintf(uk_stream* stream, const char* format, ...);
__attribute__((format(printf, 2, 0))) int uk_vfprintf(uk_stream* stream, const char* format,
                                                      va_list arguments);
int uk_fflush(uk_stream* stream);
// No other thread may be using the stream.
int uk_fclose(uk_stream* stream);

#ifdef __cplusplus
}
#endif

#endif  // UK_UK_H_
