// Close and dup2 against calls that come and go: syscalls/internal/retirement.cc.
//
// A number has file 1. A retirer closes it, or replaces it with file 2, and the kernel may then
// linger for ever. Once the number is free, an opener may get it for file 3, seen or unseen, and a
// second retirer may replace any with file 4. Two callers each make calls of two steps, any number
// of times. close.pml has the parker and the lock, so here each locked section is one step.

#define SAFEGUARD_RETIRER_AWAITS_USES 1
#define SAFEGUARD_LATE_CALL_IS_HELD 2
#define SAFEGUARD_END_ADMITS_HELD_CALLS 3
#define SAFEGUARD_HELD_CALL_LOOKS_AT_FILE 4
#define SAFEGUARD_LOOK_NEEDS_ANOTHER_FILE 5
#define SAFEGUARD_LOOK_CHECKS_GENERATION 6
#define SAFEGUARD_RETIRER_ENDS_ONLY_ITS_OWN 7
#define SAFEGUARD_ONLY_CLOSE_REFUSES 8
#define SAFEGUARD_SECOND_RETIRER_WAITS 9
#define SAFEGUARD_LOOK_SPARES_DRAINING 10

#define LOCATIONS 1
#include "machine.pml"

#define CALLERS 2
#define NO_FILE 0
#define NOBODY 0

// The kernel's table.
byte file = 1;

// The descriptor, and the retirement that it points to.
byte retirement, generation, old_file;
bool in_kernel, closes;

// Each caller's Use.
bool listed[CALLERS], held[CALLERS], awaited[CALLERS];

bool chosen;

#define IS_PAST(seen) (seen != old_file || !KEPT(SAFEGUARD_LOOK_NEEDS_ANOTHER_FILE))

inline end_retirement(admits) {
  retirement = NOBODY;
  in_kernel = false;
  held[0] = held[0] && !(admits);
  held[1] = held[1] && !(admits)
}

// EndRetirementIfPast.
inline look() {
  if
  :: d_step { in_kernel && KEPT(SAFEGUARD_HELD_CALL_LOOKS_AT_FILE) -> then = generation };
     seen = file;
     d_step {
       if
       :: retirement != NOBODY && (in_kernel || !KEPT(SAFEGUARD_LOOK_SPARES_DRAINING)) &&
          IS_PAST(seen) &&
          (then == generation || !KEPT(SAFEGUARD_LOOK_CHECKS_GENERATION)) -> end_retirement(true)
       :: else
       fi;
       then = 0;
       seen = 0
     }
  fi
}

active [CALLERS] proctype Caller() {
  byte seen, then, first;
  do
  :: atomic {
       chosen;
       if
       :: retirement != NOBODY && !in_kernel && (closes || !KEPT(SAFEGUARD_ONLY_CLOSE_REFUSES)) ->
          assert(closes);  // dup2 is atomic.
          goto refused
       :: else ->
          listed[_pid] = true;
          held[_pid] = retirement != NOBODY && KEPT(SAFEGUARD_LATE_CALL_IS_HELD)
       fi
     };
waiting:
     do
     :: !held[_pid] -> break
     :: held[_pid] -> look()
     od;
     first = file;
     // Both steps reach the same file, unless the first has failed.
     d_step {
       assert(first == NO_FILE || first == file);
       first = 0;
       listed[_pid] = false;
       awaited[_pid] = false
     };
refused:
     skip
  od
}

inline retire(self, next_file) {
  do
  :: d_step {
       retirement == NOBODY || !KEPT(SAFEGUARD_SECOND_RETIRER_WAITS) ->
       retirement = self;
       in_kernel = false;
       closes = next_file == NO_FILE;
       awaited[0] = listed[0];
       awaited[1] = listed[1]
     };
     break
  :: retirement != NOBODY -> look()
  od;
  (!awaited[0] && !awaited[1]) || !KEPT(SAFEGUARD_RETIRER_AWAITS_USES);
  seen = file;
  d_step { assert(retirement == self); old_file = seen; seen = 0; generation++; in_kernel = true };
  file = next_file;
  if
  :: d_step {
       if
       :: retirement == self || !KEPT(SAFEGUARD_RETIRER_ENDS_ONLY_ITS_OWN) ->
          end_retirement(KEPT(SAFEGUARD_END_ADMITS_HELD_CALLS))
       :: else
       fi
     }
  :: skip  // It lingers.
  fi
}

active proctype Retirer() {
  byte seen, then;
  chosen;
  if :: retire(1, NO_FILE) :: retire(1, 2) fi
}

active proctype Successor() {
  byte seen, then;
  if
  :: d_step { file == NO_FILE -> file = 3 };
     // Renew.
     if :: d_step { in_kernel -> generation++; end_retirement(true) } :: skip fi
  :: chosen
  fi;
  retire(2, 4)
}

// A retirer that may not wait looks too, and nobody waits for it meanwhile.
active proctype Onlooker() {
  byte seen, then;
  look()
}

// A call that is held has a retirer to wait for, which has yet to part with the file, or else it can
// end the retirement itself.
#define STRANDED(i) \
  (held[i] && (retirement == NOBODY || \
               (in_kernel && file != old_file && !KEPT(SAFEGUARD_HELD_CALL_LOOKS_AT_FILE))))

active proctype Judge() {
  atomic { REMOVE_SAFEGUARD; chosen = true };
  atomic { STRANDED(0) || STRANDED(1) -> assert(false) }
}
