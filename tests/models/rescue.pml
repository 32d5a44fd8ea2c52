// Taking work from a cpu_vp that is held up: LookIfDue and RescueIfHeldUp of
// sched/internal/cpu_vp/rescue.cc, depot.h, depot.cc, the Deposit of roaming.cc, and the loop of
// idle.cc.
//
// There are three cpu_vps, and two threads rest on the first: one on a timer, one on a watch. The
// first is in a third thread, which may never return. Either both rests can end, and each thread
// then ends or never returns; or only the watch's can, and that thread rests once more.
//
// Any sleep may end at any time, and a look may take any busy sibling for held up. Whenever each
// cpu_vp is in a thread or asleep, the judge may declare a calm: those threads never return, and
// only one sleeper looks. That there is such a lookout is what lookout.pml proves.

#define SAFEGUARD_RESCUER_EXPIRES_TIMERS 1
#define SAFEGUARD_RESCUER_POLLS_WATCHES 2
#define SAFEGUARD_HALF_ROUNDS_UP 3
#define SAFEGUARD_TAKE_ONLY_MOVABLE 4
#define SAFEGUARD_LOCK_IN_TAKE 5
#define SAFEGUARD_DEPOSIT_SETS_VP 6
#define SAFEGUARD_FENCE_IN_REMOTE_DEPOSIT 7
#define SAFEGUARD_REMOTE_DEPOSIT_WAKES 8
#define SAFEGUARD_DEPOT_COUNTS_AFTER_FALLING_ASLEEP 9

#define ACTIVITY(vp) (vp)
#define DEPOT(vp) (3 + (vp))  // `size_` and the list: a bit for each thread.
#define LOCATIONS 6

#include "machine.pml"

#define BUSY 0
#define SEARCHING 1
#define ASLEEP 2

// The threads.
#define ON_TIMER 0
#define ON_WATCH 1
#define BIT(thread) (1 << (thread))
#define BOTH 3

// The scenario.
bool chosen, calm, rests_again;
byte movable;  // A bit for each thread.

// What has happened.
bool look_is_due[THREADS];
byte vp_of[2];
// These have a bit for each thread too.
byte resting = BOTH;  // Its timer or watch is with `vp_of`, and unclaimed.
byte to_come, due;    // Its deadline or its data.
byte woken;           // It has been claimed, and its turn has not begun.
byte running;

// As for the start queue in sleep.pml.
#define UNCOMMITTED(t, vp) (buffers[t].size > 0 && buffers[t].where[0] == DEPOT(vp))
#define CAN_LOCK(vp) (DRAINED && !UNCOMMITTED(0, vp) && !UNCOMMITTED(1, vp) && !UNCOMMITTED(2, vp))

#define HAS_WORK (LOAD(DEPOT(_pid)) != 0)
#define FIRES(thread, vp) ((resting & due & BIT(thread)) != 0 && vp_of[thread] == vp)

inline push(thread, vp, fence) {
  atomic {
    CAN_LOCK(vp) -> assert((memory[DEPOT(vp)] & BIT(thread)) == 0);
    store_seq_cst(DEPOT(vp), memory[DEPOT(vp)] | BIT(thread), fence)
  }
}

// The claim and the Unpark of a thread that is off its stack. Both are in rest.pml in full.
inline wake_if_due(thread, vp) {
  if
  :: d_step {
       DRAINED && FIRES(thread, vp) ->
       resting = resting & ~BIT(thread);
       due = due & ~BIT(thread);
       woken = woken | BIT(thread)
     };
     push(thread, vp, vp != _pid && KEPT(SAFEGUARD_FENCE_IN_REMOTE_DEPOSIT));
     if
     :: vp == _pid || !KEPT(SAFEGUARD_REMOTE_DEPOSIT_WAKES) || LOAD(ACTIVITY(vp)) != ASLEEP
     :: d_step {
          vp != _pid && KEPT(SAFEGUARD_REMOTE_DEPOSIT_WAKES) && DRAINED &&
          memory[ACTIVITY(vp)] == ASLEEP -> memory[ACTIVITY(vp)] = SEARCHING
        }
     fi
  :: !FIRES(thread, vp)
  fi
}

inline deposit_if_taken(thread) {
  if
  :: atomic {
       (taken & BIT(thread)) != 0 && CAN_LOCK(_pid) ->
       taken = taken & ~BIT(thread);
       assert((movable & BIT(thread)) != 0);
       if :: KEPT(SAFEGUARD_DEPOSIT_SETS_VP) -> vp_of[thread] = _pid :: else fi;
       push(thread, _pid, false)
     }
  :: (taken & BIT(thread)) == 0
  fi
}

// Sets `taken`. A depot's order is left open, and so is whether the victim still switches.
inline choose_from_victim() {
  taken = memory[DEPOT(victim)] & (KEPT(SAFEGUARD_TAKE_ONLY_MOVABLE) -> movable : BOTH);
  if
  :: true
  :: taken == BOTH -> taken = BIT(ON_TIMER)
  :: taken == BOTH -> taken = BIT(ON_WATCH)
  :: taken != BOTH && !KEPT(SAFEGUARD_HALF_ROUNDS_UP) -> taken = 0
  fi
}

inline rescue() {
  if :: KEPT(SAFEGUARD_RESCUER_EXPIRES_TIMERS) -> wake_if_due(ON_TIMER, victim) :: else fi;
  if :: KEPT(SAFEGUARD_RESCUER_POLLS_WATCHES) -> wake_if_due(ON_WATCH, victim) :: else fi;
  if
  :: LOAD(DEPOT(victim)) == 0
  :: atomic {
       (CAN_LOCK(victim) || !KEPT(SAFEGUARD_LOCK_IN_TAKE)) && LOAD(DEPOT(victim)) != 0 ->
       choose_from_victim();
       if :: taken -> store(DEPOT(victim), memory[DEPOT(victim)] & ~taken) :: else fi
     }
  fi;
  deposit_if_taken(ON_TIMER);
  deposit_if_taken(ON_WATCH)
}

#define pop_and_run(thread) \
  atomic { \
    CAN_LOCK(_pid) && (memory[DEPOT(_pid)] & BIT(thread)) != 0 -> \
    store(DEPOT(_pid), memory[DEPOT(_pid)] & ~BIT(thread)); \
    assert((woken & ~running & BIT(thread)) != 0 && vp_of[thread] == _pid); \
    woken = woken & ~BIT(thread); \
    running = running | BIT(thread); \
    current = BIT(thread); \
    goto in_thread \
  }

#define NEXT_SIBLING(vp) (vp + 1 == _pid -> vp + 2 : vp + 1)

active [THREADS] proctype Dispatcher() {
  byte victim, taken, current;
  atomic { chosen -> if :: _pid == 0 -> goto in_thread :: else -> goto idle fi };

in_thread:
  atomic {
    !calm -> running = running & ~current;
    if
    :: current != 0 && rests_again ->
       rests_again = false;
       resting = resting | current;
       to_come = current
    :: else
    fi;
    current = 0
  };

dispatch:
  // ExpireTimers, and perhaps a poll.
  wake_if_due(ON_TIMER, _pid);
  if :: wake_if_due(ON_WATCH, _pid) :: FIRES(ON_WATCH, _pid) fi;
  if
  :: pop_and_run(ON_TIMER)
  :: pop_and_run(ON_WATCH)
  :: !HAS_WORK
  fi;

idle:
  atomic { store_seq_cst(ACTIVITY(_pid), SEARCHING, true); victim = _pid == 0 };
  do  // LookIfDue
  :: victim < THREADS && LOAD(ACTIVITY(victim)) == BUSY && !HAS_WORK ->
     rescue();
     victim = NEXT_SIBLING(victim)
  :: d_step {
       victim < THREADS && (!look_is_due[_pid] || LOAD(ACTIVITY(victim)) != BUSY || HAS_WORK) ->
       victim = NEXT_SIBLING(victim)
     }
  :: atomic { victim == THREADS -> victim = 0; look_is_due[_pid] = false; break }
  od;
  if :: HAS_WORK -> goto wake_up :: else fi;
  store_seq_cst(ACTIVITY(_pid), ASLEEP, true);
  if
  :: KEPT(SAFEGUARD_DEPOT_COUNTS_AFTER_FALLING_ASLEEP) && HAS_WORK -> goto wake_up
  :: else
  fi;
sleep:
  !calm || look_is_due[_pid] || LOAD(ACTIVITY(_pid)) != ASLEEP ||
  FIRES(ON_TIMER, _pid) || FIRES(ON_WATCH, _pid);
  wake_if_due(ON_WATCH, _pid);
wake_up:
  store_seq_cst(ACTIVITY(_pid), BUSY, true);
  goto dispatch
}

active proctype Memory() { end: commit_stores() }

#define STUCK(vp) Dispatcher[vp]@in_thread
#define SLEEPS(vp) \
  (Dispatcher[vp]@sleep && memory[ACTIVITY(vp)] == ASLEEP && !look_is_due[vp] && \
   !FIRES(ON_TIMER, vp) && !FIRES(ON_WATCH, vp))
#define STILL(vp) (buffers[vp].size == 0 && (STUCK(vp) || SLEEPS(vp)))
#define ALL_STILL (STILL(0) && STILL(1) && STILL(2))

inline judge_depots() {
  assert(woken == memory[DEPOT(0)] + memory[DEPOT(1)] + memory[DEPOT(2)]);
  assert(STUCK(0) || memory[DEPOT(0)] == 0);
  assert(STUCK(1) || memory[DEPOT(1)] == 0);
  assert(STUCK(2) || memory[DEPOT(2)] == 0)
}

inline let_one_look() {
  atomic {
    if
    :: SLEEPS(0) -> look_is_due[0] = true
    :: SLEEPS(1) -> look_is_due[1] = true
    :: SLEEPS(2) -> look_is_due[2] = true
    :: else
    fi
  };
  atomic { ALL_STILL -> judge_depots() }
}

inline comes(thread) {
  d_step { to_come & BIT(thread) -> to_come = to_come - BIT(thread); due = due | BIT(thread) }
}

active proctype Judge() {
  atomic {
    REMOVE_SAFEGUARD;
    if
    :: to_come = BIT(ON_WATCH); movable = BOTH; rests_again = true
    :: to_come = BOTH; movable = BOTH
    :: to_come = BOTH; movable = BIT(ON_WATCH)
    fi;
    chosen = true
  };
  do
  :: comes(ON_TIMER)
  :: comes(ON_WATCH)
  :: atomic { ALL_STILL -> judge_depots(); calm = true; break }
  od;
  // One look for each thread.
  let_one_look();
  let_one_look();
  assert(((woken | due) & movable) == 0 || (STUCK(0) && STUCK(1) && STUCK(2)))
}
