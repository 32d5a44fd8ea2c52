// A rest against Cancel and Close: sched/internal/thread/rest_record.cc, sync/internal/parker.cc,
// syscalls/rest.cc, and Retire and Use in syscalls/internal/retirement.cc.
//
// A thread rests on a descriptor again and again, and may end once a rest has been cancelled or
// closed. Two cpu_vps may each run it and report the descriptor ready. A closer and a canceller
// each come at any time, or never. The kernel may refuse to watch, and the thread then waits on
// its stack. With poll(2), a third cpu_vp may own the watch and sleep on a list that has it.
// The close itself is one step here, and retire.pml spells it out.

#define SAFEGUARD_FENCE_IN_ARM 1
#define SAFEGUARD_REST_READS_PENDING 2
#define SAFEGUARD_SELF_CLAIM_SETS_UNPARKED 3
#define SAFEGUARD_CAS_IN_CLAIM_IF_INTERRUPTIBLE 4
#define SAFEGUARD_ARM_BEFORE_USE 5
#define SAFEGUARD_USE_REFUSED_WHILE_CLOSING 6
#define SAFEGUARD_REFUSED_USE_ENDS_REST 7
#define SAFEGUARD_CLOSER_AWAITS_USES 8
#define SAFEGUARD_CLOSER_ARMS_UNDER_LOCK 9
#define SAFEGUARD_WATCH_ENDS_BEFORE_USE 10
#define SAFEGUARD_DISARM_AWAITS_UNPARK 11
#define SAFEGUARD_WAIT_ON_STACK_READS_CLOSED 12
#define SAFEGUARD_REMOVE_INTERRUPTS_OWNER 13
#define SAFEGUARD_REMOVE_INTERRUPTS_AFTER_LOST_CLAIM 14

// The thread,
#define PHASE 0
#define PENDING 1
#define WHEREABOUTS 2
#define DEPOT 3
// its DescriptorRest,
#define CLOSED_FLAG 4
// the descriptor,
#define LOCK 5
// and the closer's parker.
#define CLOSER_PHASE 6
#define LOCATIONS 7

#define THREADS 4
#include "machine.pml"

// PHASE
#define OK 0
#define CANCELLED 1
#define CLOSED 2
#define ARMED 3

// WHEREABOUTS
#define HOME 0
#define ROAMING 1
#define UNPARKED 2

// Where the thread goes on.
#define NEXT_TURN 0
#define IN_DISARM 1
#define IN_AWAIT 2

// Under the descriptor's lock.
bool closing, epoch_over, used, has_closer;

// Under the lock of the watches, or in the back end. rest.pml has that lock.
bool watched, woke_thread;

// The owner's ppoll holds the file open, and nobody has interrupted it.
bool sleeps_on_list;

// The thread's own.
byte resumes, status;
bool armed;  // `armed_`, and otherwise `status` is `status_`.

// What has happened.
bool chosen, on_cpu_vp, record_exists, ended;
bool closer_came, closer_unparked, closer_done, canceller_came, canceller_done;
byte unparks_owed;

// Sets `won`.
inline claim(outcome, kept) {
  atomic { compare_and_swap(won, PHASE, ARMED, outcome, kept); unparks_owed = unparks_owed + won }
}

#define claim_if_interruptible(outcome) \
  claim(outcome, KEPT(SAFEGUARD_CAS_IN_CLAIM_IF_INTERRUPTIBLE))

inline deposit() {
  d_step {
    DRAINED -> assert(!memory[DEPOT] && !on_cpu_vp && !ended);
    memory[DEPOT] = true;
    sleeps_on_list = false
  }
}

inline unpark_if_won() {
  if
  :: d_step {
       won && DRAINED ->
       assert(unparks_owed == 1 && !ended);
       unparks_owed--;
       won = memory[WHEREABOUTS] == ROAMING;
       memory[WHEREABOUTS] = UNPARKED
     };
     if :: atomic { won -> won = false; deposit() } :: else fi
  :: !won
  fi
}

// Sets `won` if the thread has claimed itself, and so gets no Unpark.
#define claim_self_if(condition, outcome) \
  if \
  :: condition -> atomic { claim_if_interruptible(outcome); unparks_owed = unparks_owed - won } \
  :: else \
  fi

#define arm() store_seq_cst(PHASE, ARMED, KEPT(SAFEGUARD_FENCE_IN_ARM))

// Sets `won` if it is refused.
inline begin_use() {
  atomic {
    DRAINED && !memory[LOCK];
    won = epoch_over || (closing && KEPT(SAFEGUARD_USE_REFUSED_WHILE_CLOSING));
    used = !won
  }
}

inline end_use() {
  if
  :: d_step {
       used && DRAINED && !memory[LOCK] -> used = false; won = has_closer; has_closer = false
     };
     // Its one waker claims with a plain store.
     if
     :: atomic { won && LOAD(CLOSER_PHASE) == ARMED -> store(CLOSER_PHASE, OK) };
        d_step { DRAINED -> closer_unparked = true; won = false }
     :: d_step { !won || LOAD(CLOSER_PHASE) != ARMED -> won = false }
     fi
  :: !used
  fi
}

// Unwatch. A watch that has fired and lost the claim was followed by no Unpark to wake the owner.
inline end_watch() {
  d_step {
    DRAINED;
    if
    :: watched && KEPT(SAFEGUARD_REMOVE_INTERRUPTS_OWNER) -> sleeps_on_list = false
    :: !watched && !woke_thread && KEPT(SAFEGUARD_REMOVE_INTERRUPTS_AFTER_LOST_CLAIM) ->
       sleeps_on_list = false
    :: else
    fi;
    watched = false;
    woke_thread = false
  }
}

active [2] proctype CpuVp() {
  bool won;
  atomic { chosen -> if :: _pid == 0 -> on_cpu_vp = true; goto begin_rest :: else fi };

dispatch:
  do
  :: atomic {
       watched && DRAINED -> assert(record_exists);
       watched = false;
       claim(OK, true);
       woke_thread = won
     };
     unpark_if_won()
  :: atomic {
       DRAINED && memory[DEPOT] ->
       memory[DEPOT] = false;
       on_cpu_vp = true;
       assert(unparks_owed == 0 && memory[PHASE] != ARMED);
       if
       :: resumes == NEXT_TURN -> break
       :: resumes == IN_DISARM -> resumes = NEXT_TURN; store(WHEREABOUTS, HOME); goto disarmed
       :: resumes == IN_AWAIT -> resumes = NEXT_TURN; store(WHEREABOUTS, HOME); goto awaited
       fi
     }
  od;

  // BeginTurn
  atomic {
    status = (armed -> LOAD(PHASE) : status);
    assert(status == OK || (status == CLOSED && (closing || epoch_over)) ||
           (status == CANCELLED && memory[PENDING]));
    store(WHEREABOUTS, HOME)
  };
  if
  :: KEPT(SAFEGUARD_WATCH_ENDS_BEFORE_USE) -> end_watch(); end_use()
  :: else -> end_use(); end_watch()
  fi;
  atomic {
    record_exists = false;
    armed = false;
    if :: status != OK -> status = OK; ended = true; goto dispatch :: status = OK fi
  };

begin_rest:
  if :: KEPT(SAFEGUARD_ARM_BEFORE_USE) -> arm() :: else fi;
  atomic { record_exists = true; store(CLOSED_FLAG, false) };
  begin_use();
  if :: !KEPT(SAFEGUARD_ARM_BEFORE_USE) -> arm() :: else fi;
  if
  :: won ->
     if :: KEPT(SAFEGUARD_REFUSED_USE_ENDS_REST) -> claim(CLOSED, true) :: else -> won = false fi;
     unpark_if_won()
  :: d_step { !won && DRAINED -> assert(!epoch_over); watched = true }
  :: !won -> goto disarm
  fi;
  armed = true;
  claim_self_if(LOAD(PENDING) && KEPT(SAFEGUARD_REST_READS_PENDING), CANCELLED);
  if :: won && KEPT(SAFEGUARD_SELF_CLAIM_SETS_UNPARKED) -> goto not_waiting :: else fi;
  goto leave;

  // StartWatch, once the kernel has refused.
disarm:
  atomic { claim(OK, true); unparks_owed = unparks_owed - won };
  if
  :: !won && KEPT(SAFEGUARD_DISARM_AWAITS_UNPARK) -> resumes = IN_DISARM; goto leave
  :: else -> won = false
  fi;
disarmed:
  if :: LOAD(PHASE) != OK -> goto awaited :: else fi;
  // DescriptorRest::Await. Only this cpu_vp could report the descriptor, but here either may.
  assert(!epoch_over);
  arm();
  claim_self_if(LOAD(CLOSED_FLAG) && KEPT(SAFEGUARD_WAIT_ON_STACK_READS_CLOSED), CLOSED);
  claim_self_if(!won && LOAD(PENDING), CANCELLED);
  if :: atomic { !won -> watched = true; resumes = IN_AWAIT; goto leave } :: else fi;
awaited:
  atomic { watched = false; status = LOAD(PHASE) };

not_waiting:
  store(WHEREABOUTS, UNPARKED);
leave:
  // LetRoam
  atomic { DRAINED -> on_cpu_vp = false; compare_and_swap(won, WHEREABOUTS, HOME, ROAMING, true) };
  if :: atomic { !won -> deposit() } :: d_step { won -> won = false } fi;
  goto dispatch
}

active proctype Closer() {
  bool won;
  atomic { chosen -> lock(LOCK); closer_came = true };
  if
  :: used ->
     atomic { closing = true; assert(record_exists); store_seq_cst(CLOSED_FLAG, true, true) };
     claim_if_interruptible(CLOSED);
     unpark_if_won();
     if
     :: KEPT(SAFEGUARD_CLOSER_AWAITS_USES) ->
        if
        :: atomic {
             KEPT(SAFEGUARD_CLOSER_ARMS_UNDER_LOCK) ->
             has_closer = true; store(CLOSER_PHASE, ARMED); unlock(LOCK)
           }
        :: atomic {
             !KEPT(SAFEGUARD_CLOSER_ARMS_UNDER_LOCK) ->
             has_closer = true; unlock(LOCK); store(CLOSER_PHASE, ARMED)
           }
        fi;
parked:
        atomic { closer_unparked && DRAINED && !memory[LOCK] -> lock(LOCK) }
     :: else
     fi
  :: else
  fi;
  atomic {
    assert(!watched && !used && !sleeps_on_list);
    closing = false;
    epoch_over = true;
    unlock(LOCK);
    closer_done = true
  }
}

// There is one canceller, so the parker's lock, which only orders them, is left out.
active proctype Canceller() {
  bool won;
  atomic { chosen -> canceller_came = true; store_seq_cst(PENDING, true, true) };
  claim_if_interruptible(CANCELLED);
  unpark_if_won();
  canceller_done = true
}

active proctype Memory() { end: commit_stores() }

#define IDLE(vp) (CpuVp[vp]@dispatch && buffers[vp].size == 0)
#define CLOSER_IS_STILL \
  (buffers[2].size == 0 && (closer_came == closer_done || (Closer@parked && !closer_unparked)))
#define CANCELLER_IS_STILL (buffers[3].size == 0 && canceller_came == canceller_done)

active proctype Judge() {
  atomic { REMOVE_SAFEGUARD; chosen = true };
  do
  :: d_step { armed && watched && !memory[DEPOT] -> sleeps_on_list = true }
  // Nothing moves unless the descriptor becomes ready.
  :: atomic {
       IDLE(0) && IDLE(1) && !memory[DEPOT] && CLOSER_IS_STILL && CANCELLER_IS_STILL ->
       assert(closer_came == closer_done && unparks_owed == 0);
       assert(ended == (closer_came || canceller_came))
     }
  od
}
