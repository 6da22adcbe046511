/* Trust by tracking: can a deleted guard's proof follow the horizon past the delete?
 *
 * The model stands for `Freshness::trust` and `reports.rs` in cache-runtime/src/freshness,
 * `Backend::beat`, `Backend::look_up`, and store/redis/tracking.rs.
 *
 * A copy is served only if all of its guards are trusted, so one guard is enough: the one that
 * another process deletes. The stale copy has its first token. The cluster has two nodes, and each
 * sends pushes and replies in one order. No notice of the delete arrives. The guard is also
 * written to once without being deleted, and there is one fault. Two lookups may overlap, and two
 * heartbeats follow each other.
 *
 * It leaves out loads, which protocol.pml has. It also leaves out outages, failovers, the epoch, a
 * slot that is half moved or moves back, and nodes that disagree about the slots.
 *
 * `cargo xtask models` runs one search for each of these lines:
 *
 *   sound -DFAULT=needless_notice: a notice comes for a guard that has not been deleted
 *   sound -DFAULT=break_connection: a connection breaks
 *   sound -DFAULT=move_slot: the slot moves without a push
 *   mistake -DMISTAKE=1: our own write ends the tracking without a push, as under NOLOOP
 *   mistake -DMISTAKE=2: `trust` reads the horizon after the guard
 *   mistake -DMISTAKE=3: one node's answer moves the horizon
 *   mistake -DMISTAKE=4: `confirm` overlooks a push during the request
 *   mistake -DMISTAKE=5: a push is handled after a later reply
 *   mistake -DMISTAKE=6: the horizon dates from the reply, and not from the request
 *   mistake -DMISTAKE=7: a pushed guard is proved until the push, and not until the horizon
 *   mistake -DMISTAKE=8: a lookup that reuses a tracked guard satisfies a `.fresh()` read
 *   mistake -DFAULT=break_connection -DMISTAKE=9: a new connection vouches for the old one's reads
 *   mistake -DFAULT=move_slot -DMISTAKE=10: the heartbeat does not notice that the slot has moved
 */
#define PUSH_MISSED 4
#define PROOF_AT_REPLY -1
#define INVALIDATION_MISSED -1
#include "freshness.pml"

#define STALE 1

mtype = { Push, Reply };
chan wire[2] = [6] of { mtype, pid };       /* Each holds what a node has sent and we have not handled. */

pid asker;
byte guard = STALE;
bit owner, is_tracked_by_owner, is_broken;  /* Only the connection to node 0 breaks. */
bit views;                                  /* The owner that `SlotWatch` last saw. */
bit copy_proof;
byte replies[10];                            /* How many each process of the model has been given. */

#define IS_UP(node) (node || !is_broken)

inline push() {
  if :: is_tracked_by_owner -> wire[owner] ! Push, 0; is_tracked_by_owner = 0 :: else fi
}

inline on_tracking_lost() { floor = ticks }

inline on_push() {
  last_push[0] = (under_way -> ticks : 0);
  if
  :: known[0].state == Quiet ->
     if
     :: IS_TRACKED(0) -> known[0].proved = MAX(known[0].proved, (MISTAKE == 7 -> emitted : horizon))
     :: else
     fi;
     known[0].state = Pushed
  :: else
  fi
}

/* A reply waits for the pushes before it. Its task may then take any time to use it. */
inline resolve(node) {
  do
  :: wire[node] ? [Reply, _] -> wire[node] ? Reply, asker; replies[asker]++; asker = 0
  :: else -> break
  od
}

inline reply(node) {
#if MISTAKE == 5
  replies[_pid]++
#else
  wire[node] ! Reply, _pid; resolve(node)
#endif
}

/* This is `Pushes::handle`. */
proctype connection(bit node) {
  do
  :: d_step { wire[node] ? Push, _ -> on_push(); resolve(node); skip }
  od
}

proctype look_up(byte more) {
  Moment sent;
  byte token;
  atomic { moment(sent); if :: more -> run look_up(more - 1); more = 0 :: else fi }
  if
  /* The record is `reusable`, so the guard is not read and the copy gets no proof. */
  :: atomic {
       UNDOUBTED(0, STALE) && IS_TRACKED(0) ->
       copy_proof = MAX(copy_proof, (MISTAKE == 8 -> sent.time : 0)); goto done
     }
  :: atomic { IS_UP(owner) -> token = guard; is_tracked_by_owner = 1; reply(owner) }
     atomic {
       replies[_pid] -> replies[_pid] = 0;
       on_read(0, token, sent);
       if :: token == STALE -> copy_proof = MAX(copy_proof, sent.time) :: else fi;
       goto done
     }
  fi;
done:
  atomic { forget(sent); token = 0 }
}

inline ask(node) { atomic { IS_UP(node) -> reply(node); slots = owner } }

proctype beat(bit is_first) {
  Moment sent;
  bit slots;
again:
  atomic { moment(sent) }
#if MISTAKE == 3
  ask(1); ask(1);
#else
  if :: ask(0); ask(1) :: ask(1); ask(0) fi;
#endif
  /* This is `check_slots`. */
  d_step {
    replies[_pid] == 2 -> replies[_pid] = 0;
    if :: slots != views && MISTAKE != 10 -> on_tracking_lost(); views = slots :: else fi;
    slots = 0
  }
  /* This is `on_heartbeat`. */
  atomic {
    if :: sent.tick > tracked_from -> horizon = MAX(horizon, (MISTAKE == 6 -> emitted : sent.time)) :: else fi;
    forget(sent);
    if :: is_first -> is_first = 0; goto again :: else fi
  }
}

/* Another process deletes the guard, and later a load gives it a new token. */
proctype emit() {
  atomic { guard = 0; push() }
  emitted = 1;
  atomic { guard = STALE + 1; push() }
}

/* A lease or a longer life is a write too. */
proctype extend() {
  atomic { if :: MISTAKE == 1 -> is_tracked_by_owner = 0 :: else -> push() fi }
}

proctype needless_notice() { d_step { on_guards_changed(0) } }

inline discard(node) { do :: wire[node] ? _, _ :: empty(wire[node]) -> break od }

/* A session's connections are given up together, and `on_connected` comes before the next is used. */
proctype break_connection() {
  atomic { is_broken = 1; is_tracked_by_owner = 0; discard(0) }
  atomic { discard(1); if :: MISTAKE != 9 -> on_tracking_lost() :: else fi; is_broken = 0 }
}

proctype move_slot() { atomic { owner = 1; is_tracked_by_owner = 0 } }

/* It starts `local_ttl` after the emit, or is `.fresh()` and starts at once. */
proctype reader() {
#if MISTAKE == 2
  atomic { emitted && UNDOUBTED(0, STALE) && IS_TRACKED(0) }
  atomic { horizon -> assert(false) }
#else
  /* The code reads the horizon first, and an older horizon only makes it trust less. */
  atomic { emitted && (copy_proof || TRUSTED(0, STALE)) -> assert(false) }
#endif
}

init {
  atomic {
    run emit(); run extend(); run reader(); run beat(1);
    run connection(0); run connection(1);
#ifdef FAULT
    run FAULT();
#endif
    run look_up(1)
  }
}
