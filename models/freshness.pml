/* What one process knows of its guards. Both Spin models include this file.
 *
 * It stands for cache-runtime/src/freshness, and each inline has the name of its function there.
 *
 * Each model has one emit, and asks whether a copy from before it can still be served. So a time is
 * one bit, which says whether that emit had returned. A reader that starts `local_ttl` after the
 * emit accepts exactly the proofs whose bit is set.
 *
 * Only the record in the `GuardTable` is kept, since every other one stays `Invalidated`. A copy
 * names its records by their tokens, so the model serves a few copies that the code would not.
 * Outages, guards without tokens, collisions of hashes and the threads' cached verdicts are left
 * out. The order of the atomics within one function is left to the loom tests.
 */
#ifndef MISTAKE
#define MISTAKE 0
#endif
#define MAX(a, b) (a > b -> a : b)

mtype = { Quiet, Pushed, Invalidated };
typedef Moment { bit time; byte tick };
typedef Guard { byte token; mtype state; bit proved; byte read };

bit emitted;
byte ticks = 1, under_way;
Guard known[2];
byte last_invalidation[2], last_push[2];    /* These two are the `Counters`. */
byte floor;
#define tracked_from floor                  /* `on_tracking_lost` raises both. */
bit horizon;

/* News is compared only with requests, so it shares the tick of the last request before it. */
inline moment(sent) { ticks++; under_way++; sent.time = emitted; sent.tick = ticks }

/* Only the order of ticks matters. Starting again between requests makes many states one. */
inline forget(sent) {
  if :: sent.tick -> under_way-- :: else fi;
  sent.time = 0; sent.tick = 0;
  if
  :: !under_way ->
     known[0].read = known[0].read > floor; known[1].read = known[1].read > floor;
     last_invalidation[0] = 0; last_invalidation[1] = 0; last_push[0] = 0;
     floor = 0; ticks = 1
  :: else
  fi
}

inline confirm(g, sent) {
  if
  :: last_invalidation[g] >= sent.tick && MISTAKE != INVALIDATION_MISSED || sent.tick <= tracked_from
  :: else ->
     known[g].proved = MAX(known[g].proved, (MISTAKE == PROOF_AT_REPLY -> emitted : sent.time));
     known[g].read = sent.tick;
     if
     :: known[g].state != Quiet ->
        known[g].state = (last_push[g] >= sent.tick && MISTAKE != PUSH_MISSED -> Pushed : Quiet)
     :: else
     fi
  fi
}

/* The token 0 stands for a missing guard. */
inline on_read(g, found, sent) {
  if
  :: sent.tick > known[g].read ->
     if
     :: found && found == known[g].token -> confirm(g, sent)
     :: found && found != known[g].token ->
        known[g].token = found; known[g].state = Invalidated;
        known[g].proved = sent.time; known[g].read = sent.tick;
        confirm(g, sent)
     :: !found && known[g].token -> known[g].state = Invalidated; known[g].read = sent.tick
     :: else
     fi
  :: else
  fi
}

inline on_guards_changed(g) {
  last_invalidation[g] = (under_way -> ticks : 0);
  if :: known[g].token -> known[g].state = Invalidated :: else fi
}

/* These are the parts of `Freshness::trust`, for a copy that has the token `t` of the guard `g`. */
#define UNDOUBTED(g, t) (known[g].token == t && known[g].state != Invalidated && known[g].read > floor)
#define IS_TRACKED(g) (known[g].state == Quiet && known[g].read > tracked_from)
#define TRUSTED(g, t) (UNDOUBTED(g, t) && (known[g].proved || IS_TRACKED(g) && horizon))
