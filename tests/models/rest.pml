// A rest against its wakers: rest_record.cc, LetRoam, UnparkRoaming and the depot's timers in
// sched/internal, reactor/internal/watch_set.cc on epoll, and `emptied_by` in syscalls.
//
// A thread rests on a TCP socket again and again, while the peer sends bytes and may hang up. In a
// turn it reads all, part or nothing. A rest may have a deadline, which may have passed already.
// In place of a rest there may be a uk::Poll for the same events, which a thread that migrates
// waits for in the same way.
//
// Either two cpu_vps may each run the thread, or there are three and only the first does. Each may
// poll any watches and expire any timers at any time, as their owner or as a rescuer.

#define SAFEGUARD_ARM_BEFORE_WATCHING 1
#define SAFEGUARD_CAS_IN_CLAIM 2
#define SAFEGUARD_EXCHANGE_IN_UNPARK 3
#define SAFEGUARD_CAS_IN_LET_ROAM 4
#define SAFEGUARD_ROAM_ONLY_OFF_THE_STACK 5
#define SAFEGUARD_SELF_CLAIM_SETS_UNPARKED 6
#define SAFEGUARD_TURN_RESETS_WHEREABOUTS 7
#define SAFEGUARD_TURN_DISARMS_TIMER 8
#define SAFEGUARD_LOCK_IN_DISARM 9
#define SAFEGUARD_TURN_REMOVES_WATCH 10
#define SAFEGUARD_LOCK_IN_REMOVE 11
#define SAFEGUARD_SHORTCUT_NEEDS_EMPTIED 12
#define SAFEGUARD_REST_FORGETS_EMPTIED 13
#define SAFEGUARD_STRAY_EDGE_UNINFORMS 14
#define SAFEGUARD_HANG_UP_UNINFORMS 15
#define SAFEGUARD_POLL_FORGETS_EMPTIED 16

#define PHASE 0
#define WHEREABOUTS 1
#define WOKE_THREAD 2
#define DEPOT 3  // Whether the thread is in one. rescue.pml has the way from one to another.
#define WATCHES_LOCK(vp) (4 + (vp))
#define TIMERS_LOCK(vp) (6 + (vp))
#define LOCATIONS 8

#include "machine.pml"

// PHASE
#define OK 0
#define TIMED_OUT 1
#define ARMED 2

// WHEREABOUTS
#define HOME 0
#define ROAMING 1
#define UNPARKED 2

// Events.
#define IN 1
#define HANG_UP 2

// The scenario.
byte cpu_vps;

// The kernel: the socket, and its edge-triggered registration with each cpu_vp's epoll set.
bool has_bytes, hung_up, registered[2], edge[2];
#define EVENTS ((has_bytes || hung_up -> IN : 0) | (hung_up -> HANG_UP : 0))

// Under each cpu_vp's locks.
bool watched[2], informed[2], strayed[2], timer_armed[2];

// The thread's own.
byte vp;  // Of its last rest.
bool emptied_by, has_timer, in_poll;

// What has happened.
bool on_stack, watch_exists;
byte claims;  // Of the present rest.

// Sets `won`.
inline claim(status) {
  atomic {
    compare_and_swap(won, PHASE, ARMED, status, KEPT(SAFEGUARD_CAS_IN_CLAIM));
    claims = claims + won
  }
}

// It has only one link.
#define deposit() atomic { DRAINED -> assert(!memory[DEPOT] && !on_stack); store(DEPOT, true) }

inline unpark() {
  exchange(seen, WHEREABOUTS, UNPARKED, KEPT(SAFEGUARD_EXCHANGE_IN_UNPARK));
  if
  :: atomic { seen == ROAMING -> seen = 0; deposit() }
  :: d_step { seen != ROAMING -> seen = 0 }
  fi
}

inline let_roam() {
  compare_and_swap(won, WHEREABOUTS, HOME, ROAMING, KEPT(SAFEGUARD_CAS_IN_LET_ROAM));
  if :: atomic { !won -> deposit() } :: d_step { won -> won = false } fi
}

// PollEpoll, from the return of epoll_wait, which takes no lock.
inline handle_event(set) {
  atomic {
    lock(WATCHES_LOCK(set));
    if
    :: (!watched[set] && KEPT(SAFEGUARD_STRAY_EDGE_UNINFORMS)) ||
       ((seen & HANG_UP) && KEPT(SAFEGUARD_HANG_UP_UNINFORMS)) -> informed[set] = false
    :: else
    fi;
    seen = 0;
    if
    :: watched[set] -> strayed[set] = false; watched[set] = false; won = true
    :: !watched[set] && !strayed[set] -> strayed[set] = true
    :: else -> strayed[set] = false; registered[set] = false; edge[set] = false
    fi
  };
  if
  :: atomic {
       won -> assert(watch_exists);
       claim(OK);
       if :: won -> store(WOKE_THREAD, true) :: else fi;
       unlock(WATCHES_LOCK(set))
     }
  :: atomic { !won -> unlock(WATCHES_LOCK(set)) }
  fi;
  if :: atomic { won -> won = false; assert(watch_exists); unpark() } :: else fi
}

// Depot::ExpireTimers, once it has popped the timer.
inline expire_timer(set) {
  atomic { assert(has_timer); claim(TIMED_OUT); unlock(TIMERS_LOCK(set)) };
  if :: atomic { won -> won = false; unpark() } :: else fi
}

inline begin_turn() {
  if
  :: atomic {
       has_timer && DRAINED &&
       (!memory[TIMERS_LOCK(vp)] || !KEPT(SAFEGUARD_LOCK_IN_DISARM)) ->
       timer_armed[vp] = timer_armed[vp] && !KEPT(SAFEGUARD_TURN_DISARMS_TIMER);
       has_timer = false
     }
  :: !has_timer
  fi;
  atomic {
    assert(claims == 1 && LOAD(PHASE) != ARMED);
    claims = 0;
    if :: KEPT(SAFEGUARD_TURN_RESETS_WHEREABOUTS) -> store(WHEREABOUTS, HOME) :: else fi
  };
  // WatchSet::Remove
  atomic {
    if
    :: LOAD(WOKE_THREAD) || !KEPT(SAFEGUARD_TURN_REMOVES_WATCH)
    :: DRAINED && (!memory[WATCHES_LOCK(vp)] || !KEPT(SAFEGUARD_LOCK_IN_REMOVE)) &&
       !memory[WOKE_THREAD] && KEPT(SAFEGUARD_TURN_REMOVES_WATCH) -> watched[vp] = false
    fi;
    watch_exists = false;
    vp = 0
  }
}

// A try, or no call at all. Only a short read counts as emptying the socket.
inline receive() {
  if
  :: has_bytes -> has_bytes = false; emptied_by = true
  :: has_bytes -> EITHER(has_bytes); emptied_by = false
  :: true
  fi
}

#define arm() store_seq_cst(PHASE, ARMED, true)

// WatchSet::Add, with its caller's use of `emptied_by`. A registration makes the kernel look at the
// socket. A Poll uses up an edge and reads nothing, so it must forget as a rest does.
inline add_watch() {
  atomic {
    DRAINED && !memory[WATCHES_LOCK(_pid)];
    memory[WOKE_THREAD] = false;
    watch_exists = true;
    watched[_pid] = true;
    if
    :: (emptied_by || !KEPT(SAFEGUARD_SHORTCUT_NEEDS_EMPTIED)) && !in_poll && informed[_pid]
    :: else -> registered[_pid] = true; informed[_pid] = true; edge[_pid] = EVENTS != 0
    fi;
    if
    :: in_poll && KEPT(SAFEGUARD_POLL_FORGETS_EMPTIED) -> emptied_by = false
    :: !in_poll && KEPT(SAFEGUARD_REST_FORGETS_EMPTIED) -> emptied_by = false
    :: else
    fi;
    in_poll = false
  }
}

inline begin_rest() {
  if
  :: KEPT(SAFEGUARD_ARM_BEFORE_WATCHING) -> arm(); add_watch()
  :: else -> add_watch(); arm()
  fi;
  if
  :: true
  :: d_step {
       DRAINED && !memory[TIMERS_LOCK(_pid)] ->
       timer_armed[_pid] = true;
       has_timer = true
     }
  :: atomic { DRAINED -> claim(TIMED_OUT) };  // Deadline::Past()
     if
     :: atomic { won && KEPT(SAFEGUARD_SELF_CLAIM_SETS_UNPARKED) -> store(WHEREABOUTS, UNPARKED) }
     :: else
     fi;
     won = false
  fi
}

#define MAY_RUN (_pid == 0 || cpu_vps == 2)

active [THREADS] proctype CpuVp() {
  bool won;
  byte seen, target;
  atomic { _pid < cpu_vps -> if :: _pid == 0 -> on_stack = true; goto in_turn :: else fi };

dispatch:
  do
  :: atomic {
       if :: edge[0] -> target = 0 :: edge[1] -> target = 1 fi;
       edge[target] = false;
       seen = EVENTS;  // An epoll set drops an edge whose descriptor is no longer ready.
       if :: seen == 0 -> target = 0; goto dispatch :: else fi
     };
     handle_event(target);
     target = 0
  :: atomic {
       if
       :: timer_armed[0] && DRAINED && !memory[TIMERS_LOCK(0)] -> target = 0
       :: timer_armed[1] && DRAINED && !memory[TIMERS_LOCK(1)] -> target = 1
       fi;
       lock(TIMERS_LOCK(target));
       timer_armed[target] = false
     };
     expire_timer(target);
     target = 0
  :: atomic {
       MAY_RUN && DRAINED && memory[DEPOT] ->
       memory[DEPOT] = false;
       assert(!on_stack);
       on_stack = true;
       break
     }
  od;
  begin_turn();

in_turn:
  atomic {
    receive();
    vp = _pid;
    EITHER(in_poll)
  };
  begin_rest();
  if
  :: KEPT(SAFEGUARD_ROAM_ONLY_OFF_THE_STACK) -> on_stack = false; let_roam()
  :: else -> let_roam(); on_stack = false
  fi;
  goto dispatch
}

active proctype Memory() { end: commit_stores() }

inline signal() {
  edge[0] = registered[0];
  edge[1] = registered[1]
}

#define IDLE(vp) (vp >= cpu_vps || (CpuVp[vp]@dispatch && buffers[vp].size == 0))
#define NOTHING_TO_DO \
  (!edge[0] && !edge[1] && !timer_armed[0] && !timer_armed[1] && !memory[DEPOT])

// It is also the peer.
active proctype Judge() {
  atomic {
    REMOVE_SAFEGUARD;
    if :: cpu_vps = 2 :: cpu_vps = 3 fi
  };
  do
  :: d_step { !hung_up -> has_bytes = true; signal() }
  :: d_step { !hung_up -> hung_up = true; signal() }
  :: atomic {
       IDLE(0) && IDLE(1) && IDLE(2) && NOTHING_TO_DO ->
       assert(memory[PHASE] == ARMED && watched[vp] && !has_timer && EVENTS == 0)
     }
  od
}
