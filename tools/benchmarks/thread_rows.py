"""The rows that measure threads, and their targets."""

from model import KIB_EACH, MILLISECONDS, NANOSECONDS, OURS, PER_SECOND, Comparison, Metric, Row
from servers import PEERS
from thread_probes import go, google

SCHED = "//sched:sched_benchmark"
C_API = "//tools/benchmarks:c_api_benchmark"
OURS_BY_CONDITION = "ukthreads, condition"
OURS_DEALT = "ukthreads, round robin"

_CONTEXT = "//context:context_benchmark"
_BOOST = f"{PEERS}:boost_benchmark"
_PTHREAD = f"{PEERS}:pthread_benchmark"
_STATE_THREADS = f"{PEERS}:state_threads_benchmark"

_INTERPOSED = "//tools/benchmarks:interposed_locks_benchmark"
_LIBCS = "//tools/benchmarks:libc_locks_benchmark"

_FIBER = "Boost.Fiber"
_ST = "State Threads"
_OURS_IN_C = "ukthreads, C API"

THREAD_ROWS = (
    Row(
        "switch",
        {OURS: google(_CONTEXT, "Switch"), "Boost.Context": google(_BOOST, "Switch")},
        (Comparison("Context switch", NANOSECONDS, ("Boost.Context",), 0.4),),
    ),
    Row(
        "yield",
        {
            OURS: google(SCHED, "Yield/10"),
            _OURS_IN_C: google(C_API, "Yield/10"),
            _FIBER: google(_BOOST, "Yield/10"),
            "Go": go("Yield"),
        },
        (
            Comparison("Yield among 10 threads", NANOSECONDS, (_FIBER,), 0.2, ("Go",)),
            Comparison("Yield through the C API", NANOSECONDS, (_FIBER,), 0.2, subject=_OURS_IN_C),
        ),
        rounds=11,
    ),
    Row(
        "yield-crowd",
        {OURS: google(SCHED, "Yield/10000"), "2 threads": google(SCHED, "Yield/2")},
        (Comparison("Yield among 10,000 threads", NANOSECONDS, ("2 threads",), 2.5),),
        rounds=11,
    ),
    Row(
        "spawn",
        {
            OURS: google(SCHED, "SpawnJoin"),
            _OURS_IN_C: google(C_API, "SpawnJoin"),
            _ST: google(_STATE_THREADS, "SpawnJoin"),
            _FIBER: google(_BOOST, "SpawnJoin"),
            "Go": go("SpawnJoin"),
            "pthreads": google(_PTHREAD, "SpawnJoin"),
        },
        (
            Comparison("Spawn and join", NANOSECONDS, (_ST,), 0.75, (_FIBER, "Go", "pthreads")),
            Comparison(
                "Spawn and join through the C API", NANOSECONDS, (_ST,), 1.0, subject=_OURS_IN_C
            ),
        ),
        rounds=15,
    ),
    Row(
        "hand-off",
        {
            OURS: google(SCHED, "ChannelHandOff/1"),
            OURS_BY_CONDITION: google(SCHED, "ConditionHandOff/1"),
            "Go": go("ChannelHandOff"),
            _FIBER: google(_BOOST, "ChannelHandOff"),
            _ST: google(_STATE_THREADS, "ConditionHandOff"),
            "pthreads": google(_PTHREAD, "ConditionHandOff/1"),
        },
        (
            Comparison("Channel hand-off", NANOSECONDS, ("Go",), 0.5, (_FIBER,)),
            Comparison(
                "Condition variable hand-off (Go uses a channel)",
                NANOSECONDS,
                ("Go",),
                0.5,
                (_ST, "pthreads"),
                subject=OURS_BY_CONDITION,
            ),
        ),
    ),
    Row(
        "mutex",
        {
            OURS: google(SCHED, "UncontendedMutex"),
            "pthreads": google(_PTHREAD, "UncontendedMutex"),
        },
        (Comparison("Lock and unlock a free mutex", NANOSECONDS, ("pthreads",), 1.0),),
    ),
    Row(
        "maybe-yield",
        {OURS: google(SCHED, "MaybeYield")},
        (Comparison("MaybeYield when no thread is waiting", NANOSECONDS, target=1.0),),
    ),
    Row(
        "tree",
        {
            OURS: google(SCHED, "Tree", cpus=2),
            OURS_DEALT: google(SCHED, "RoundRobinTree", cpus=2),
            "Go": go("Tree", cpus=2),
        },
        (
            Comparison("A tree of threads on 2 CPUs, placed locally", MILLISECONDS, ("Go",), 0.5),
            Comparison(
                "A tree of threads on 2 CPUs, placed by default",
                MILLISECONDS,
                ("Go",),
                0.4,
                subject=OURS_DEALT,
            ),
        ),
    ),
    Row(
        "uneven",
        {OURS: google(SCHED, "Uneven/2", cpus=2), "1 cpu_vp": google(SCHED, "Uneven/1", cpus=2)},
        (Comparison("Uneven computing threads on 2 cpu_vps", PER_SECOND, ("1 cpu_vp",), 1.85),),
    ),
    Row(
        "million",
        {OURS: google(SCHED, "Parked/1000000")},
        (Comparison("Memory of each of 1,000,000 waiting threads", KIB_EACH, target=5.5),),
        rounds=1,
    ),
    Row(
        "contended",
        {
            OURS: google(SCHED, "ContendedMutex", cpus=2),
            "pthreads": google(_PTHREAD, "ContendedMutex", cpus=2),
            "Go": go("ContendedMutex", cpus=2),
        },
        (Comparison("A mutex that 8 threads want, on 2 CPUs", NANOSECONDS, ("pthreads", "Go")),),
    ),
    Row(
        "cross-hand-off",
        {
            OURS: google(SCHED, "ChannelHandOff/2", cpus=2),
            OURS_BY_CONDITION: google(SCHED, "ConditionHandOff/2", cpus=2),
            "pthreads": google(_PTHREAD, "ConditionHandOff/2", cpus=2),
        },
        (
            Comparison("Channel hand-off across 2 CPUs", NANOSECONDS, ("pthreads",)),
            Comparison(
                "Condition variable hand-off across 2 CPUs",
                NANOSECONDS,
                ("pthreads",),
                subject=OURS_BY_CONDITION,
            ),
        ),
    ),
)


def _free_lock(name: str, work: str, benchmark: str) -> Row:
    return Row(
        f"locks-{name}",
        {OURS: google(_INTERPOSED, benchmark), "glibc": google(_LIBCS, benchmark)},
        (Comparison(work, NANOSECONDS, ("glibc",), 1.5),),
    )


LOCK_ROWS = (
    _free_lock("mutex", "Lock and unlock a free mutex", "Mutex"),
    _free_lock("alone", "The same, before there is a second kernel thread", "MutexAlone"),
    _free_lock("recursive", "The same, recursive", "RecursiveMutex"),
    _free_lock("read", "A free read-write lock, to read", "Read"),
    _free_lock("write", "A free read-write lock, to write", "Write"),
    _free_lock("semaphore", "Post a semaphore and take the permit", "Semaphore"),
    _free_lock("signal", "Signal a condition variable that has no waiter", "Signal"),
    _free_lock("once", "A once that is done", "Once"),
)


def _tenfold(name: str, work: str, benchmark: str, things: str, *counts: int) -> Row:
    """Compares each count with the one before it."""
    labels = [f"{count:,} {things}" for count in counts]
    return Row(
        name,
        {label: google(SCHED, f"{benchmark}/{count}") for label, count in zip(labels, counts)},
        tuple(
            Comparison(f"{work}, {many}", NANOSECONDS, (few,), subject=many)
            for few, many in zip(labels, labels[1:])
        ),
        rounds=3,
    )


def _allocators(name: str, work: str, benchmark: str, metric: Metric, cpus: int = 1) -> Row:
    return Row(
        name,
        {
            "mimalloc": google(SCHED, benchmark, cpus, mimalloc=True),
            "glibc": google(SCHED, benchmark, cpus),
        },
        (Comparison(work, metric, ("glibc",), subject="mimalloc"),),
        rounds=3,
    )


SCALE_ROWS = (
    _tenfold("scale-yield", "Yield", "Yield", "threads", 10, 100, 1_000, 10_000),
    _tenfold("scale-spawn", "Spawn and join", "SpawnJoinMany", "at once", 1_000, 10_000),
    _tenfold("scale-timers", "Hand-off with a timeout", "TimedHandOff", "timers", 10_000, 100_000),
)

MALLOC_ROWS = (
    _allocators("malloc-local", "malloc and free on one cpu_vp", "MallocFree/1", NANOSECONDS),
    _allocators("malloc-cross", "malloc, freed on another cpu_vp", "MallocFree/2", NANOSECONDS, 2),
    _allocators("malloc-spawn", "Spawn and join", "SpawnJoin", NANOSECONDS),
    _allocators("malloc-tree", "A tree of threads", "Tree", MILLISECONDS, 2),
)
