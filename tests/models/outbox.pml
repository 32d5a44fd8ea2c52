// Gathered bytes are never left lying: syscalls/internal/buffered/output.cc and outbox.cc.
//
// A writer adds up to three bytes to one Output. After each it may let go as a reader does, flush,
// or do nothing, and after the last it never calls again. Its dispatcher may empty the Outbox at any
// time, or never. The courier looks, sleeps and wakes. The kernel may find the socket full twice.
// All that they share is under a lock or seq_cst, so each step here is one critical section.

#define SAFEGUARD_WRITE_LISTS 1
#define SAFEGUARD_END_OF_TURN_LISTS 2
#define SAFEGUARD_ONE_TURN 3
#define SAFEGUARD_REST_GOES_IN_FRONT 4
#define SAFEGUARD_LOOK_AFTER_FALLING_ASLEEP 5
#define SAFEGUARD_ADD_WAKES_COURIER 6
#define SAFEGUARD_END_OF_TURN_WAKES_WRITER 7

#define LOCATIONS 1
#include "machine.pml"

#define BYTES 3

// A list of bytes is a number in base 4, whose lowest digit is the first to go.
#define FIRST(list) (list % 4)
#define JOINED(a, b) (a + b * (a == 0 -> 1 : (a < 4 -> 4 : (a < 16 -> 16 : 64))))

byte queue, written, sent, fulls;
byte turns;  // How many have the turn.
byte for_sender;
bool chosen, listed, asleep, posted, writer_waits, writer_done;

// Under both locks. Sets `wakes`.
inline add() {
  listed = true;
  wakes = asleep && KEPT(SAFEGUARD_ADD_WAKES_COURIER)
}

inline wake_courier() {
  if
  :: d_step { wakes && asleep -> asleep = false; wakes = false }; posted = true
  :: d_step { !(wakes && asleep) -> wakes = false }
  fi
}

inline take_turn() {
  listed = false;
  turns++;
  taken = queue;
  queue = 0
}

inline end_turn() {
  d_step {
    queue = (KEPT(SAFEGUARD_REST_GOES_IN_FRONT) -> JOINED(taken, queue) : JOINED(queue, taken));
    taken = 0;
    turns--;
    if :: queue != 0 && KEPT(SAFEGUARD_END_OF_TURN_LISTS) -> add() :: else fi;
    writer_waits = writer_waits && !KEPT(SAFEGUARD_END_OF_TURN_WAKES_WRITER)
  };
  wake_courier()
}

inline send(may_be_full) {
  do
  :: d_step { taken != 0 -> sent++; assert(FIRST(taken) == sent); taken = taken / 4 }
  :: d_step { taken != 0 && may_be_full && fulls < 2 -> fulls++ }; break
  :: taken == 0 -> break
  od
}

// Starting a sender may fail.
inline brief_turn(has_senders) {
  send(true);
  if
  :: d_step { has_senders && taken != 0 && for_sender == 0 -> for_sender = taken; taken = 0 }
  :: end_turn()
  fi
}

#define IS_FREE (turns == 0 || !KEPT(SAFEGUARD_ONE_TURN))

active proctype Writer() {
  byte taken;
  bool wakes;
  chosen;
  do
  :: d_step {
       written < BYTES -> written++;
       queue = JOINED(queue, written);
       if :: turns == 0 && !listed && KEPT(SAFEGUARD_WRITE_LISTS) -> add() :: else fi
     };
     wake_courier();
     if
     :: skip
     :: d_step { IS_FREE && queue != 0 -> take_turn() }; brief_turn(true)  // LetGo
     :: do  // Flush, which a cancellation may end.
        :: d_step { IS_FREE -> take_turn() }; send(true); end_turn(); break
        :: d_step { !IS_FREE -> writer_waits = true }; !writer_waits
        od
     fi
  :: written > 0 -> break
  od;
  writer_done = true
}

active proctype Dispatcher() {
  byte taken;
  bool wakes;
  chosen;
  do
  :: d_step { listed -> take_turn() }; brief_turn(true)
  :: break  // It is held up for good.
  od
}

active proctype Sender() {
  byte taken;
  bool wakes;
  do
  :: d_step { for_sender != 0 -> taken = for_sender; for_sender = 0 }; send(false); end_turn()
  od
}

active proctype Courier() {
  byte taken;
  bool wakes;
  chosen;
  do
  :: d_step { listed -> take_turn() }; brief_turn(false)
  :: !listed ->
     asleep = true;
     if
     :: listed && KEPT(SAFEGUARD_LOOK_AFTER_FALLING_ASLEEP)
     :: else -> d_step { posted -> posted = false }
     fi;
     asleep = false
  od
}

active proctype Judge() {
  atomic { REMOVE_SAFEGUARD; chosen = true };
  timeout;  // Nothing can move any more.
  assert(writer_done && sent == written && turns == 0)
}
