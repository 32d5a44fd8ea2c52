// An interposed mutex or read-write lock: syscalls/internal/locks/lock_word.cc.
//
// Three threads each take the lock once, in any of the ways to wait or as a reader, and one may
// give up. One that is suspended in the room may never run again. Every write to the word is an
// atomic instruction, so there are no store buffers here.

#define SAFEGUARD_WOKEN_THREAD_RESETS_THE_FLAG 1
#define SAFEGUARD_WOKEN_THREAD_WAKES_ANOTHER_BEFORE_THE_ROOM 2
#define SAFEGUARD_RELEASE_LOCKS_THE_ROOM 3
#define SAFEGUARD_READER_CHECKS_UNDER_THE_ROOMS_LOCK 4
#define SAFEGUARD_READER_THAT_GIVES_UP_RELEASES 5

#define LOCATIONS 1
#include "machine.pml"

#define HELD 1
#define IN_ROOM 2
#define ON_FUTEX 4
#define READERS_WAIT 8
#define READER 16
#define IS_FREE(bits) (bits < READER && !(bits & HELD))

#define suspends 0
#define as_kernel_thread 1
#define blocks 2
#define reads 3
byte first, second, third, with_limit;
#define way (_pid == 0 -> first : (_pid == 1 -> second : third))
#define timed (_pid == with_limit)

byte word;
bool room_locked, starts_held, chosen;
byte guests, holders, readers, settled;
bool parked[THREADS], reader_parked[THREADS];

inline lock_room() { d_step { !room_locked -> room_locked = true } }

#define change(from, to) d_step { won = word == from; word = (won -> (to) : word) }

inline wake_one() {
  if
  :: d_step { in_futex[0] -> in_futex[0] = false }
  :: d_step { in_futex[1] -> in_futex[1] = false }
  :: d_step { in_futex[2] -> in_futex[2] = false }
  :: !in_futex[0] && !in_futex[1] && !in_futex[2]
  fi
}

#define wake_all(those) d_step { those[0] = false; those[1] = false; those[2] = false }

inline release(share) {
  do
  :: d_step {
       seen = word;
       left = seen - share;
       left = (left & HELD -> left : left & ~READERS_WAIT);
       left = (IS_FREE(left) -> left & ~ON_FUTEX : left)
     };
     if
     :: IS_FREE(left) && (left & IN_ROOM) && !has_room && KEPT(SAFEGUARD_RELEASE_LOCKS_THE_ROOM) ->
        lock_room(); has_room = true
     :: else
     fi;
     change(seen, (IS_FREE(left) && has_room && guests == 0 -> left & ~IN_ROOM : left));
     if :: won -> break :: else fi
  od;
  // The lock's queue has every leader look. Here each guest is one.
  if :: IS_FREE(left) && (left & IN_ROOM) -> wake_all(parked) :: else fi;
  if :: has_room -> room_locked = false; has_room = false :: else fi;
  if :: seen & ~left & ON_FUTEX -> wake_one() :: else fi;
  if
  :: seen & ~left & READERS_WAIT -> lock_room(); wake_all(reader_parked); room_locked = false
  :: else
  fi
}

inline await_in_room() {
  lock_room();
  d_step { guests++; word = word | IN_ROOM };
  do
  :: d_step { taken = IS_FREE(word); word = (taken -> word | HELD : word) };
     if :: taken || expired -> break :: else fi;
     d_step { parked[_pid] = true; room_locked = false };
     if
     :: !parked[_pid]
     :: d_step { timed -> parked[_pid] = false; expired = true }
     :: way == suspends -> goto done  // Its cpu_vp is held up for good.
     fi;
     lock_room()
  od;
  atomic { guests--; word = (guests == 0 -> word & ~IN_ROOM : word) };
  room_locked = false
}

inline await_on_futex() {
  do
  :: seen = word;
     if
     :: way == as_kernel_thread && (seen & IN_ROOM) ->
        if
        :: for_others && KEPT(SAFEGUARD_WOKEN_THREAD_WAKES_ANOTHER_BEFORE_THE_ROOM) -> wake_one()
        :: else
        fi;
        to_room = true;
        break
     :: else
     fi;
     if
     :: IS_FREE(seen) ->
        change(seen, seen | HELD | for_others);
        if :: won -> taken = true; break :: else fi
     :: else ->
        change(seen, seen | ON_FUTEX);
        d_step { in_futex[_pid] = won && word == (seen | ON_FUTEX) };
        if
        :: !in_futex[_pid]
        :: d_step { timed && in_futex[_pid] -> in_futex[_pid] = false }; break
        fi;
        for_others = (won && KEPT(SAFEGUARD_WOKEN_THREAD_RESETS_THE_FLAG) -> ON_FUTEX : for_others)
     fi
  od
}

inline await_holder() {
  d_step { word = word + READER; seen = word };
  do
  :: !(seen & HELD) || expired -> break
  :: else ->
     change(seen, seen | READERS_WAIT);
     lock_room();
     d_step {
       reader_parked[_pid] = won && (word == (seen | READERS_WAIT) ||
                                     !KEPT(SAFEGUARD_READER_CHECKS_UNDER_THE_ROOMS_LOCK));
       room_locked = false
     };
     if
     :: !reader_parked[_pid]
     :: d_step { timed && reader_parked[_pid] -> reader_parked[_pid] = false; expired = true }
     fi;
     seen = word
  od
}

active [THREADS] proctype Thread() {
  bool expired, won, taken, has_room, to_room;
  byte seen, left, for_others;
  chosen;
  if
  :: way == reads ->
     await_holder();
     if
     :: expired && !KEPT(SAFEGUARD_READER_THAT_GIVES_UP_RELEASES) -> word = word - READER; goto done
     :: !expired -> d_step { readers++; assert(holders == 0) }; readers--
     :: else
     fi;
     release(READER)
  :: else ->
     change(0, HELD);
     taken = won;
     if :: !taken && way != suspends -> await_on_futex() :: else fi;
     if :: !taken && (way == suspends || to_room) -> await_in_room() :: else fi;
     if
     :: taken ->
        d_step {
          holders++;
          assert(holders == 1 && readers == 0);
          expired = false; won = false; to_room = false; seen = 0; for_others = 0
        };
        holders--;
        release(HELD)
     :: else
     fi
  fi;
done:
  atomic {
    settled++;
    expired = false; won = false; taken = false; to_room = false; seen = 0; left = 0; for_others = 0
  }
}

// So that all three can be waiting at once.
active proctype FirstHolder() {
  bool won, has_room;
  byte seen, left;
  starts_held;
  release(HELD);
  atomic { won = false; seen = 0; left = 0 }
}

active proctype Judge() {
  atomic {
    REMOVE_SAFEGUARD;
    // The threads are alike, so one order of their ways will do.
    select(first : suspends .. reads);
    select(second : first .. reads);
    select(third : second .. reads);
    select(with_limit : 0 .. THREADS);
    starts_held = first == suspends && second == as_kernel_thread && third == second &&
                  with_limit == THREADS;
    word = (starts_held -> HELD : 0);
    chosen = true
  };
  timeout;  // Nothing can move any more.
  assert(settled == THREADS)
}
