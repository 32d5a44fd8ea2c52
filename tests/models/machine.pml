// Memory as x86-64 orders it (total store order), and the locks and futex built on that.
//
// A store waits in its thread's buffer, where only that thread sees it, until the memory process
// commits it. A fence or an atomic read-modify-write waits for the buffer to drain.
//
// A model defines LOCATIONS, and declares its threads before any other process. It has three,
// unless it defines THREADS as 4.

#ifndef THREADS
#define THREADS 3
#endif
#define DEPTH 4

typedef Buffer { byte size; byte where[DEPTH]; byte what[DEPTH] };
Buffer buffers[THREADS];
byte memory[LOCATIONS];

// Which safeguard is left out, or zero. It is set at run time, so one build checks them all.
byte removed;
#define REMOVE_SAFEGUARD c_code { now.removed = atoi(getenv("REMOVED")); }
#define KEPT(safeguard) (removed != safeguard)

#define OWN buffers[_pid]
#define OWN_OR(i, at, other) (OWN.size > i && OWN.where[i] == at -> OWN.what[i] : other)
#define LOAD(at) OWN_OR(3, at, OWN_OR(2, at, OWN_OR(1, at, OWN_OR(0, at, memory[at]))))
#define DRAINED (OWN.size == 0)

#define EITHER(flag) if :: flag = false :: flag = true fi

// Relaxed or release.
inline store(at, value) {
  d_step {
    assert(OWN.size < DEPTH);  // So the buffer's bound hides no reordering.
    OWN.what[OWN.size] = value;
    OWN.where[OWN.size] = at;
    OWN.size++
  }
}

// The operations below become a plain load and store unless `kept` holds.

inline store_seq_cst(at, value, kept) {
  if
  :: d_step { (kept) && DRAINED -> memory[at] = value }
  :: atomic { !(kept) -> store(at, value) }
  fi
}

inline exchange(old, at, value, kept) {
  if
  :: d_step { (kept) && DRAINED -> old = memory[at]; memory[at] = value }
  :: d_step { !(kept) -> old = LOAD(at) }; store(at, value)
  fi
}

inline compare_and_swap(won, at, old, value, kept) {
  if
  :: d_step {
       (kept) && DRAINED -> won = memory[at] == old;
       if :: won -> memory[at] = value :: else fi
     }
  :: d_step { !(kept) -> won = LOAD(at) == old };
     if :: won -> store(at, value) :: else fi
  fi
}

inline fetch_add(at, amount) { d_step { DRAINED -> memory[at] = memory[at] + amount } }

// SpinLock
inline lock(at) { d_step { DRAINED && memory[at] == 0 -> memory[at] = 1 } }
inline unlock(at) { store(at, 0) }

// FutexEvent. Each needs a local byte `seen`; event_wait also needs a bool `won`.
#define EMPTY 0
#define SLEEPING 1
#define POSTED 2
bool in_futex[THREADS];

// Sets `won` if it consumed a post.
inline event_wait(at, may_time_out) {
  compare_and_swap(won, at, EMPTY, SLEEPING, true);
  do
  :: d_step { won && memory[at] == SLEEPING -> in_futex[_pid] = true };
     if
     :: !in_futex[_pid]
     :: d_step { may_time_out -> in_futex[_pid] = false; won = false }
     fi
  :: !won || memory[at] != SLEEPING -> break
  od;
  atomic { exchange(seen, at, EMPTY, true); won = seen == POSTED; seen = 0 }
}

inline event_post(at, sleeper, kept) {
  exchange(seen, at, POSTED, kept);
  d_step { in_futex[sleeper] = in_futex[sleeper] && seen != SLEEPING; seen = 0 }
}

hidden byte slot;
inline commit(buffer) {
  memory[buffer.where[0]] = buffer.what[0];
  buffer.size--;
  for (slot : 0 .. DEPTH - 2) {
    buffer.where[slot] = buffer.where[slot + 1];
    buffer.what[slot] = buffer.what[slot + 1]
  };
  buffer.where[DEPTH - 1] = 0;
  buffer.what[DEPTH - 1] = 0
}

// The body of the memory process.
inline commit_stores() {
  do
  :: d_step { buffers[0].size > 0 -> commit(buffers[0]) }
  :: d_step { buffers[1].size > 0 -> commit(buffers[1]) }
  :: d_step { buffers[2].size > 0 -> commit(buffers[2]) }
#if THREADS > 3
  :: d_step { buffers[3].size > 0 -> commit(buffers[3]) }
#endif
  od
}
