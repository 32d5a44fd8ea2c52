// Parking, waking, timing out and cancelling: sync/internal/parker.h and wait_queue.h.
//
// A waiter asks a semaphore for a permit, and then waits on something else. A waker releases a
// permit, a canceller cancels the waiter, and its deadline passes, in any combination and order.
// Then the waiter or the waker frees the semaphore, as early as the rules allow.

#define SAFEGUARD_FENCE_IN_ARM 1
#define SAFEGUARD_PARK_READS_PENDING 2
#define SAFEGUARD_CAS_IN_CLAIM 3
#define SAFEGUARD_CAS_IN_CLAIM_IF_INTERRUPTIBLE 4
#define SAFEGUARD_LOSER_AWAITS_UNPARK 5
#define SAFEGUARD_EXCHANGE_IN_POST 6
#define SAFEGUARD_CAS_IN_DROP 7
#define SAFEGUARD_CAS_IN_WITHDRAW 8
#define SAFEGUARD_ABANDON_AWAITS_LEAVER 9

// The parker,
#define PHASE 0
#define PENDING 1
#define UNPARKED 2  // A kernel thread's FutexEvent, or a user thread's place in the input queue.
// the semaphore,
#define LOCK 3
#define PERMITS 4
#define QUEUE 5
// the Waiter on the waiter's stack,
#define STATE 6
// and the second thing to wait on.
#define SECOND_QUEUE 7
#define LOCATIONS 8

#include "machine.pml"

#define WAITER 0

// PHASE
#define OK 0
#define TIMED_OUT 1
#define CANCELLED 2
#define CLOSED 3
#define ARMED_FOR_ONE 4
#define ARMED_INTERRUPTIBLE 5

// STATE
#define QUEUED 0
#define CLAIMED 1
#define DROPPED 2
#define LEAVING 3

// The scenario.
bool chosen, user_thread, arms_before_lock, timed, wakes, cancels, waker_frees;

// What has happened.
bool has_queued, record_gone, semaphore_gone, got_permit;
byte permits_at_the_end, finished;

inline claim(status) {
  seen = LOAD(PHASE);
  if
  :: seen == ARMED_FOR_ONE -> store(PHASE, status); won = true
  :: seen > ARMED_FOR_ONE ->
     compare_and_swap(won, PHASE, seen, status, KEPT(SAFEGUARD_CAS_IN_CLAIM))
  :: else -> won = false
  fi;
  seen = 0
}

inline claim_for_pending() {
  if
  :: LOAD(PENDING) ->
     compare_and_swap(won, PHASE, ARMED_INTERRUPTIBLE, CANCELLED,
                      KEPT(SAFEGUARD_CAS_IN_CLAIM_IF_INTERRUPTIBLE))
  :: else -> won = false
  fi
}

inline unpark() {
  if
  :: user_thread -> exchange(seen, UNPARKED, 1, true); assert(seen == 0)  // It has only one link.
  :: else -> event_post(UNPARKED, WAITER, KEPT(SAFEGUARD_EXCHANGE_IN_POST))
  fi
}

// For a user thread, this is what its dispatcher does while it is suspended.
inline await_unpark(may_time_out) {
  if
  :: user_thread ->
     if
     :: LOAD(UNPARKED) -> exchange(won, UNPARKED, 0, true)
     :: may_time_out -> won = false
     fi
  :: else -> event_wait(UNPARKED, may_time_out)
  fi
}

inline park(interruptible, may_time_out) {
  if
  :: interruptible && KEPT(SAFEGUARD_PARK_READS_PENDING) -> claim_for_pending()
  :: else -> won = false
  fi;
  if :: !won -> await_unpark(may_time_out) :: else fi;
  if :: !won -> claim(TIMED_OUT) :: else fi;
  if :: !won && KEPT(SAFEGUARD_LOSER_AWAITS_UNPARK) -> await_unpark(false) :: else fi;
  outcome = LOAD(PHASE)
}

inline lock_semaphore() { atomic { lock(LOCK); assert(!semaphore_gone) } }
inline unlock_semaphore() { atomic { assert(!semaphore_gone); unlock(LOCK) } }

inline unlock_and_park() {
  store(QUEUE, 1);
  atomic { unlock_semaphore(); has_queued = true };
  park(true, timed);
  // Withdraw
  if
  :: LOAD(STATE) != CLAIMED ->
     compare_and_swap(won, STATE, QUEUED, LEAVING, KEPT(SAFEGUARD_CAS_IN_WITHDRAW));
     if :: won -> lock_semaphore(); store(QUEUE, 0); unlock_semaphore() :: else fi
  :: else
  fi;
  record_gone = true
}

inline drop() {
  assert(!record_gone);
  compare_and_swap(won, STATE, QUEUED, DROPPED, KEPT(SAFEGUARD_CAS_IN_DROP));
  if :: won -> store(QUEUE, 0) :: else fi
}

// The destructor.
inline free_semaphore() {
  lock_semaphore();
  if :: LOAD(QUEUE) -> drop() :: else fi;
  if
  :: LOAD(QUEUE) && KEPT(SAFEGUARD_ABANDON_AWAITS_LEAVER) ->
     unlock_semaphore();
     !LOAD(QUEUE) -> lock_semaphore()
  :: else
  fi;
  atomic { permits_at_the_end = LOAD(PERMITS); unlock_semaphore(); semaphore_gone = true }
}

active proctype Waiter() {
  bool won;
  byte seen, outcome;
  chosen;
  // As Channel::Transfer does, and ConditionVariable::Wait but for the Disarm.
  if
  :: arms_before_lock ->
     store(PHASE, ARMED_INTERRUPTIBLE);
     lock_semaphore();
     if :: LOAD(PERMITS) == 0 -> goto must_wait :: else fi;
     unlock_semaphore();
     claim(OK);
     if :: !won -> park(true, timed); goto acquired_or_not :: else fi
  :: else
  fi;

  lock_semaphore();
  if
  :: LOAD(PERMITS) > 0 -> store(PERMITS, 0); unlock_semaphore(); outcome = OK; goto acquired_or_not
  :: else -> store_seq_cst(PHASE, ARMED_INTERRUPTIBLE, KEPT(SAFEGUARD_FENCE_IN_ARM))
  fi;
must_wait:
  unlock_and_park();

acquired_or_not:
  atomic {
    assert(outcome == OK || (outcome == TIMED_OUT && timed) || (outcome == CANCELLED && cancels));
    got_permit = outcome == OK
  };
  if :: got_permit && !waker_frees -> free_semaphore() :: else fi;

  // Nothing left over from the first wait may end an uninterruptible second one.
  DRAINED;  // The second object's lock.
  store(PHASE, ARMED_FOR_ONE);
  store(SECOND_QUEUE, 1);
  park(false, false);
  d_step { assert(outcome == CLOSED); finished++ }
}

active proctype Waker() {
  bool won;
  byte seen;
  chosen && (has_queued || !waker_frees);
  if
  :: wakes ->
     lock_semaphore();
     if
     :: LOAD(QUEUE) ->
        assert(!record_gone);
        claim(OK);
        if
        :: won -> store(STATE, CLAIMED); store(QUEUE, 0); unlock_semaphore();
           assert(!record_gone);
           unpark()
        :: else -> drop(); store(PERMITS, 1); unlock_semaphore()
        fi
     :: else -> store(PERMITS, 1); unlock_semaphore()
     fi;
     if :: waker_frees -> free_semaphore() :: else fi
  :: else
  fi;

  LOAD(SECOND_QUEUE) -> claim(CLOSED);
  assert(won);
  unpark();
  finished++
}

// There is one canceller, so the parker's lock, which only orders them, is left out.
active proctype Canceller() {
  bool won;
  byte seen;
  chosen;
  if
  :: cancels ->
     store_seq_cst(PENDING, 1, true);
     claim_for_pending();
     if :: won -> unpark() :: else fi
  :: else
  fi;
  finished++
}

active proctype Memory() { end: commit_stores() }

active proctype Judge() {
  atomic {
    REMOVE_SAFEGUARD;
    EITHER(user_thread); EITHER(arms_before_lock); EITHER(timed); EITHER(cancels);
    if :: wakes = true; EITHER(waker_frees) :: timed || cancels fi;
    chosen = true
  };
  timeout;  // Nothing can move any more.
  d_step {
    assert(finished == THREADS);
    assert(got_permit + (semaphore_gone -> permits_at_the_end : memory[PERMITS]) == wakes);
    assert(memory[UNPARKED] == 0 && memory[QUEUE] == 0)
  }
}
