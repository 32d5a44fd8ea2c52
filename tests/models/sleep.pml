// The dispatcher's sleep handshake, and waking a thief: sched/internal/cpu_vp/idle.cc, balance.cc,
// the StartThreads of dispatcher.cc, and the Post and Share of cpu_vp.cc.
//
// There are three cpu_vps. The last runs a thread that never yields. It wakes or creates two
// threads; or one, while a timer may end a sleep; or one, and then stops the scheduler. The other
// two dispatch, and each thread that they run either ends at once or never yields.
//
// A push to another cpu_vp's depot is in rescue.pml, and a lookout's sleep in lookout.pml.

#define SAFEGUARD_FENCE_ON_FALLING_ASLEEP 1
#define SAFEGUARD_LOOK_AFTER_FALLING_ASLEEP 2
#define SAFEGUARD_DISPATCHER_CLEARS_ITS_BIT 3
#define SAFEGUARD_CAS_IN_WAKE_IF_ASLEEP 4
#define SAFEGUARD_INPUT_PUSH_IS_A_FENCE 5
#define SAFEGUARD_FENCE_IN_START_PUSH 6
#define SAFEGUARD_FENCE_IN_STOP 7
#define SAFEGUARD_WAKE_THIEF_AT_START 8
#define SAFEGUARD_PASS_ON_WAKE_UP 9
#define SAFEGUARD_STOLEN_THREAD_STARTS_FIRST 10
#define SAFEGUARD_SHARE_OFFERS 11
#define SAFEGUARD_LOOK_AFTER_WITHDRAWING_OFFER 12
#define SAFEGUARD_BIT_IS_CLEARED_FIRST 13

#define ACTIVITY(vp) (vp)
#define INPUT(vp) (3 + (vp))
#define START(vp) (5 + (vp))  // `counts_`: a stealable thread weighs STEALABLE, another 1.
#define POLLER(vp) (8 + (vp))
#define SLEEPER(vp) (10 + (vp))  // The bits of the two masks.
#define OFFER(vp) (12 + (vp))
#define STOPPED 15
#define LOCATIONS 16

#include "machine.pml"

#define SENDER 2
#define STEALABLE 4
#define BUSY 0
#define SEARCHING 1
#define ASLEEP 2

// The scenario.
bool chosen, stops;
bool timer_left;  // Whether one more sleep may end by itself.
bool trim_left;   // Whether one more sleep may go on after it has ended.
byte to_send;

// What has happened.
bool sender_done, all_run, computing[2], exited[2];
bool stolen[2];  // The start queue's `own_`, which no other kernel thread acts on.

#define HAS_SLEEPERS (LOAD(SLEEPER(0)) || LOAD(SLEEPER(1)))

// CpuVpMask::Add and Remove.
inline set_bit(at, value) { d_step { LOAD(at) == value || DRAINED -> memory[at] = value } }

// A start queue's lock is free once its last holder's store has been committed. That store is
// always the oldest in its buffer, since taking the lock drained it.
#define UNCOMMITTED(t, vp) (buffers[t].size > 0 && buffers[t].where[0] == START(vp))
#define CAN_LOCK(vp) (DRAINED && !UNCOMMITTED(0, vp) && !UNCOMMITTED(1, vp) && !UNCOMMITTED(2, vp))

inline push_start(vp, weight, fence) {
  atomic { CAN_LOCK(vp) -> store_seq_cst(START(vp), memory[START(vp)] + weight, fence) }
}

// Sets `won`.
inline wake_if_asleep(vp) {
  if
  :: LOAD(ACTIVITY(vp)) == ASLEEP ->
     atomic { if :: KEPT(SAFEGUARD_BIT_IS_CLEARED_FIRST) -> set_bit(SLEEPER(vp), false) :: else fi };
     compare_and_swap(won, ACTIVITY(vp), ASLEEP, SEARCHING, KEPT(SAFEGUARD_CAS_IN_WAKE_IF_ASLEEP));
     if
     :: won && KEPT(SAFEGUARD_BIT_IS_CLEARED_FIRST) -> event_post(POLLER(vp), vp, true)
     :: won && !KEPT(SAFEGUARD_BIT_IS_CLEARED_FIRST) ->
        set_bit(SLEEPER(vp), false);
        event_post(POLLER(vp), vp, true)
     :: !won
     fi
  :: d_step { LOAD(ACTIVITY(vp)) != ASLEEP -> won = false }
  fi
}

// Within one set, WakeThief does the same.
inline wake_one_sleeper() {
  if
  :: LOAD(SLEEPER(0)) && LOAD(SLEEPER(1)) ->
     wake_if_asleep(0);
     if :: !won -> wake_if_asleep(1); won = false :: d_step { won -> won = false } fi
  :: LOAD(SLEEPER(0)) && !LOAD(SLEEPER(1)) -> wake_if_asleep(0); won = false
  :: !LOAD(SLEEPER(0)) && LOAD(SLEEPER(1)) -> wake_if_asleep(1); won = false
  :: !HAS_SLEEPERS
  fi
}

// Each of these goes to the label `found` if it succeeds.

#define has_work(found) \
  if :: LOAD(INPUT(_pid)) > 0 -> goto found :: else fi; \
  if :: LOAD(START(_pid)) > 0 || stolen[_pid] -> goto found :: else fi

inline offer(vp) { set_bit(OFFER(vp), true); wake_one_sleeper() }

// One step of FindOffer.
#define if_busy(vp, action) if :: LOAD(ACTIVITY(vp)) == BUSY -> action :: else fi
#define when_victim(vp, action) \
  if \
  :: vp != _pid && LOAD(OFFER(vp)) -> \
     if \
     :: LOAD(START(vp)) >= STEALABLE -> if_busy(vp, action) \
     :: else -> \
        set_bit(OFFER(vp), false); \
        if \
        :: KEPT(SAFEGUARD_LOOK_AFTER_WITHDRAWING_OFFER) && LOAD(START(vp)) >= STEALABLE -> \
           offer(vp); \
           if_busy(vp, action) \
        :: else \
        fi \
     fi \
  :: else \
  fi

#define steal(vp, found) \
  if \
  :: atomic { \
       CAN_LOCK(vp) && memory[START(vp)] >= STEALABLE -> \
       store(START(vp), memory[START(vp)] - STEALABLE) \
     }; \
     stolen[_pid] = true; \
     goto found \
  :: CAN_LOCK(vp) && memory[START(vp)] < STEALABLE \
  fi

// The second dispatcher is dealt nothing, so it never makes an offer.
#define steal_any(found) \
  when_victim(SENDER, steal(SENDER, found)); \
  when_victim(0, steal(0, found))

// The only other cpu_vp that can be asleep is the other dispatcher.
#define wake_thief(found) \
  if :: LOAD(SLEEPER(1 - _pid)) -> wake_if_asleep(1 - _pid) :: else fi; \
  if :: atomic { won -> won = false; goto found } :: else fi

#define find_work(found) has_work(found); steal_any(found)

inline run_thread() {
  if
  :: all_run = stops
  :: atomic { !stops -> computing[_pid] = true; goto end_computing }
  fi
}

active [2] proctype Dispatcher() {
  bool won, timed;
  byte seen, arrived;
  chosen;

dispatch:
  if :: LOAD(INPUT(_pid)) > 0 -> exchange(arrived, INPUT(_pid), 0, true) :: else fi;
  do  // StartThreads
  :: LOAD(START(_pid)) > 0 || stolen[_pid] ->
     if
     :: d_step { stolen[_pid] -> stolen[_pid] = false }
     :: atomic {
          !(stolen[_pid] && KEPT(SAFEGUARD_STOLEN_THREAD_STARTS_FIRST)) && CAN_LOCK(_pid);
          if
          :: memory[START(_pid)] >= STEALABLE -> store(START(_pid), memory[START(_pid)] - STEALABLE)
          :: memory[START(_pid)] % STEALABLE > 0 -> store(START(_pid), memory[START(_pid)] - 1)
          :: else -> break
          fi
        }
     fi;
     if
     :: KEPT(SAFEGUARD_WAKE_THIEF_AT_START) && LOAD(START(_pid)) >= STEALABLE -> offer(_pid)
     :: else
     fi;
     run_thread()
  :: else -> break
  od;
  if :: arrived > 0 -> arrived = 0; run_thread(); goto dispatch :: else fi;

  // Idle
  has_work(dispatch);
search:
  store_seq_cst(ACTIVITY(_pid), SEARCHING, true);
  find_work(stay_awake);
  store_seq_cst(ACTIVITY(_pid), ASLEEP, KEPT(SAFEGUARD_FENCE_ON_FALLING_ASLEEP));
  store_seq_cst(SLEEPER(_pid), true, KEPT(SAFEGUARD_FENCE_ON_FALLING_ASLEEP));
  if :: KEPT(SAFEGUARD_LOOK_AFTER_FALLING_ASLEEP) -> find_work(wake_up) :: else fi;
  if
  :: LOAD(STOPPED) -> goto wake_up
  :: !LOAD(STOPPED)
  :: d_step { !LOAD(STOPPED) && timer_left -> timer_left = false; timed = true }
  fi;
sleep:
  event_wait(POLLER(_pid), timed);
  if  // After trimming its stacks it goes straight back to sleep.
  :: atomic { trim_left && LOAD(ACTIVITY(_pid)) == ASLEEP -> trim_left = false; timed = false; goto sleep }
  :: timed || !trim_left || LOAD(ACTIVITY(_pid)) != ASLEEP
  fi;
wake_up:
  atomic { won = false; timed = false };
  if :: KEPT(SAFEGUARD_DISPATCHER_CLEARS_ITS_BIT) -> set_bit(SLEEPER(_pid), false) :: else fi;
stay_awake:
  skip;
  store_seq_cst(ACTIVITY(_pid), BUSY, true);

pass_on_wake_up:
  if :: KEPT(SAFEGUARD_PASS_ON_WAKE_UP) && HAS_SLEEPERS :: else -> goto go_on fi;
  find_work(look_for_victim);
look_for_victim:
  when_victim(SENDER, wake_thief(go_on));
  when_victim(0, wake_thief(go_on));
go_on:
  if :: LOAD(STOPPED) -> exited[_pid] = true; goto end_computing :: else fi;
  has_work(dispatch);
  goto search;
end_computing:
  false
}

inline post(vp) {
  store_seq_cst(INPUT(vp), 1, KEPT(SAFEGUARD_INPUT_PUSH_IS_A_FENCE));  // Only emptiness matters.
  wake_if_asleep(vp)
}

inline share(vp, weight) {
  push_start(vp, weight, KEPT(SAFEGUARD_FENCE_IN_START_PUSH));
  if
  :: vp != SENDER && LOAD(ACTIVITY(vp)) != BUSY -> wake_if_asleep(vp)
  :: else ->
     if
     :: weight == STEALABLE && KEPT(SAFEGUARD_SHARE_OFFERS) -> offer(vp)
     :: weight == STEALABLE && !KEPT(SAFEGUARD_SHARE_OFFERS) -> wake_one_sleeper()
     :: else
     fi
  fi
}

active proctype Sender() {
  bool won;
  byte seen;
  chosen;
  do
  :: d_step { to_send > 0 -> to_send-- };
     if
     :: post(0)
     :: share(0, 1)
     :: share(0, STEALABLE)
     :: share(SENDER, STEALABLE)
     fi;
     won = false
  :: to_send == 0 -> break
  od;
  if
  :: stops ->
     all_run -> store_seq_cst(STOPPED, 1, KEPT(SAFEGUARD_FENCE_IN_STOP));
     wake_if_asleep(0);
     wake_if_asleep(1)
  :: else
  fi;
  sender_done = true
}

active proctype Memory() { end: commit_stores() }

#define NONE_TO_STEAL \
  (memory[START(0)] < STEALABLE && memory[START(1)] < STEALABLE && memory[START(2)] < STEALABLE)
#define RIGHTLY_ASLEEP(vp) \
  (in_futex[vp] && memory[ACTIVITY(vp)] == ASLEEP && !stops && \
   memory[INPUT(vp)] == 0 && memory[START(vp)] == 0 && NONE_TO_STEAL)

active proctype Judge() {
  atomic {
    REMOVE_SAFEGUARD;
    if
    :: to_send = 2
    :: to_send = 1; timer_left = true; trim_left = true
    :: to_send = 1; stops = true
    fi;
    chosen = true
  };
  timeout;  // Nothing can move any more.
  d_step {
    assert(sender_done && !stolen[0] && !stolen[1]);
    assert(computing[0] || exited[0] || RIGHTLY_ASLEEP(0));
    assert(computing[1] || exited[1] || RIGHTLY_ASLEEP(1));
    assert(memory[SLEEPER(0)] == in_futex[0] && memory[SLEEPER(1)] == in_futex[1])
  }
}
