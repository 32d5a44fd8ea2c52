// Keeping a lookout: GoOnDuty, GoOffDuty, CallLookouts and AddMover of
// sched/internal/cpu_vp/rescue.cc, and their places in idle.cc. What a look does is in rescue.pml.
//
// The members of one set find work, run it and go idle, any number of times. Either there are four
// and a mover lives all along, or there are three and up to two movers come and go. Any sleep may
// end at any time, by itself or by a waker from outside. sleep.pml shows that a waker's interrupt
// arrives, so here it is left out.
//
// Whenever each member is in a thread or asleep, the judge may declare a calm: those threads never
// return, no more work comes, and only lookouts wake, one after another.

#define SAFEGUARD_FENCE_ON_FALLING_ASLEEP 1
#define SAFEGUARD_FENCE_ON_STAYING_AWAKE 2
#define SAFEGUARD_BUSY_SIBLING_NEEDS_LOOKOUT 3
#define SAFEGUARD_CALL_LOOKOUTS 4
#define SAFEGUARD_GO_OFF_DUTY 5
#define SAFEGUARD_ATOMIC_COUNT 6
#define SAFEGUARD_FIRST_MOVER_CALLS 7
#define SAFEGUARD_LISTER_CALLS 8
#define SAFEGUARD_CAP 9
#define SAFEGUARD_EXTRA_LOOK 10
#define SAFEGUARD_LOOK_FORGETS_ACTIVITY 11

#define ACTIVITY(vp) (vp)
#define LOOKOUTS 4
#define MOVERS 5
#define LISTED 6
#define NEWEST_LISTED_SET 7
#define LOCATIONS 8

#define THREADS 4
#include "machine.pml"

#define MAX_LOOKOUTS 2
#define BUSY 0
#define SEARCHING 1
#define ASLEEP 2

// The scenario.
byte members;
bool calm;
#define MOVERS_CHANGE (members == 3 && !calm)

// What has happened.
bool on_duty[THREADS];
byte adding;  // Calls of AddMover that have not counted their mover yet.
// Only in the calm. Before it, `saw_activity` may be anything whenever it is read.
bool look_is_due[THREADS], unseen_switches[THREADS];

// Two loads, but the first never changes back.
#define SET_HAS_MOVERS (LOAD(NEWEST_LISTED_SET) && LOAD(MOVERS) > 0)

// The other members, in ascending order.
#define SIBLING(n) (n < _pid -> n : n + 1)
#define SIBLING_IS(n, activity) (SIBLING(n) < members && LOAD(ACTIVITY(SIBLING(n))) == activity)

#define if_busy(n, label) \
  if :: KEPT(SAFEGUARD_BUSY_SIBLING_NEEDS_LOOKOUT) && SIBLING_IS(n, BUSY) -> goto label :: else fi

#define wake_if_asleep(n, label) \
  if \
  :: atomic { \
       DRAINED && SIBLING_IS(n, ASLEEP) -> memory[ACTIVITY(SIBLING(n))] = SEARCHING; goto label \
     } \
  :: !SIBLING_IS(n, ASLEEP) \
  fi

active [THREADS] proctype Dispatcher() {
  bool saw_activity, lists;
  _pid < members;

idle:
  atomic {
    store_seq_cst(ACTIVITY(_pid), SEARCHING, true);
    // LookIfDue
    saw_activity = unseen_switches[_pid] && KEPT(SAFEGUARD_EXTRA_LOOK);
    unseen_switches[_pid] = unseen_switches[_pid] && !KEPT(SAFEGUARD_LOOK_FORGETS_ACTIVITY)
  };
  if
  :: atomic {
       !calm -> store_seq_cst(ACTIVITY(_pid), BUSY, KEPT(SAFEGUARD_FENCE_ON_STAYING_AWAKE));
       goto awake
     }
  :: store_seq_cst(ACTIVITY(_pid), ASLEEP, KEPT(SAFEGUARD_FENCE_ON_FALLING_ASLEEP))
  fi;

  // GoOnDuty. Finding work in the last search is like a sleep that ends at once.
  if :: SET_HAS_MOVERS :: else -> goto sleep fi;
  if
  :: KEPT(SAFEGUARD_CAP) && LOAD(LOOKOUTS) >= MAX_LOOKOUTS -> goto sleep
  :: else -> atomic { if :: !calm || saw_activity -> goto go_on_duty :: !saw_activity fi }
  fi;
  if_busy(0, go_on_duty);
  if_busy(1, go_on_duty);
  if_busy(2, go_on_duty);
  goto sleep;
go_on_duty:
  atomic { fetch_add(LOOKOUTS, 1); on_duty[_pid] = true };

sleep:
  atomic {
    !calm || look_is_due[_pid];
    look_is_due[_pid] = false;
    saw_activity = false;
    if  // GoOffDuty
    :: on_duty[_pid] && KEPT(SAFEGUARD_GO_OFF_DUTY) ->
       store_seq_cst(LOOKOUTS, memory[LOOKOUTS] - 1, KEPT(SAFEGUARD_ATOMIC_COUNT))
    :: else
    fi;
    on_duty[_pid] = false
  };
  store_seq_cst(ACTIVITY(_pid), BUSY, true);

awake:
  if
  :: goto idle
  // CallLookouts
  :: !calm && KEPT(SAFEGUARD_CALL_LOOKOUTS) && SET_HAS_MOVERS
  :: !calm && !(KEPT(SAFEGUARD_CALL_LOOKOUTS) && SET_HAS_MOVERS) -> goto in_thread
  fi;
call:
  if :: LOAD(LOOKOUTS) > 0 -> goto in_thread :: else fi;
  wake_if_asleep(0, in_thread);
  wake_if_asleep(1, in_thread);
  wake_if_asleep(2, in_thread);

in_thread:
  if
  :: !calm -> goto idle
  :: atomic { MOVERS_CHANGE && LOAD(MOVERS) > 0 -> fetch_add(MOVERS, -1); goto in_thread }
  // AddMover
  :: d_step {
       MOVERS_CHANGE && DRAINED && memory[MOVERS] + adding < 2 ->
       adding++;
       lists = !memory[LISTED];
       memory[LISTED] = true
     }
  fi;
  if :: d_step { lists -> memory[NEWEST_LISTED_SET] = true } :: else fi;
  atomic {
    fetch_add(MOVERS, 1);
    adding--;
    if
    :: (memory[MOVERS] == 1 && KEPT(SAFEGUARD_FIRST_MOVER_CALLS)) ||
       (lists && KEPT(SAFEGUARD_LISTER_CALLS)) -> lists = false; goto call
    :: else -> lists = false; goto in_thread
    fi
  }
}

active proctype Memory() { end: commit_stores() }

#define STUCK(vp) Dispatcher[vp]@in_thread
#define SLEEPS(vp) (Dispatcher[vp]@sleep && memory[ACTIVITY(vp)] == ASLEEP && !look_is_due[vp])
#define STILL(vp) (vp >= members || (buffers[vp].size == 0 && (STUCK(vp) || SLEEPS(vp))))
#define ON_DUTY(vp) on_duty[vp]
#define COUNT(property) (property(0) + property(1) + property(2) + property(3))
#define ALL_STILL (COUNT(STILL) == THREADS)
#define NEEDS_LOOKOUT (memory[MOVERS] > 0 && COUNT(STUCK) > 0 && COUNT(SLEEPS) > 0)

inline judge() {
  assert(memory[LOOKOUTS] == COUNT(ON_DUTY));
  assert(!NEEDS_LOOKOUT || COUNT(ON_DUTY) > 0)
}

inline let_each_look() {
  for (vp : 0 .. THREADS - 1) {
    look_is_due[vp] = on_duty[vp];
    ALL_STILL -> judge()
  }
}

active proctype Judge() {
  byte vp;
  bool had_lookout;
  atomic {
    REMOVE_SAFEGUARD;
    if
    :: members = 3
    :: members = 4; memory[MOVERS] = 1; memory[LISTED] = true; memory[NEWEST_LISTED_SET] = true
    fi
  };
  do
  :: d_step { memory[ACTIVITY(0)] == ASLEEP -> memory[ACTIVITY(0)] = SEARCHING }
  :: d_step { memory[ACTIVITY(1)] == ASLEEP -> memory[ACTIVITY(1)] = SEARCHING }
  :: d_step { memory[ACTIVITY(2)] == ASLEEP -> memory[ACTIVITY(2)] = SEARCHING }
  :: d_step { memory[ACTIVITY(3)] == ASLEEP -> memory[ACTIVITY(3)] = SEARCHING }
  :: atomic {
       ALL_STILL -> judge();
       calm = true;
       had_lookout = memory[MOVERS] > 0 && COUNT(ON_DUTY) > 0;
       for (vp : 0 .. THREADS - 1) { unseen_switches[vp] = true };
       break
     }
  od;
  let_each_look();
  // Two may go on duty at once and exceed the cap, but only until they have looked.
  assert(COUNT(ON_DUTY) <= MAX_LOOKOUTS);
  assert(!had_lookout || COUNT(ON_DUTY) > 0);
  let_each_look();
  assert(NEEDS_LOOKOUT || COUNT(ON_DUTY) == 0)
}
