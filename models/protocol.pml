/* Guards and stamps: can a value that was loaded before an emit be served after it?
 *
 * The model stands for `Loader::miss` (cache-runtime/src/loader), `Backend::delete`,
 * `Freshness::judge`, `Churn::spares`, and the scripts ensure.lua, claim.lua, finish.lua and churn.lua.
 *
 * One entry has its own guard and one more, which is either shared or a value tag. We watch one
 * process, which polls. The emit and each of two flights run on that process or on another. Each
 * request to the store is a step of its own, as on a cluster. One guard is evicted at some point,
 * and no notice ever arrives.
 *
 * It leaves out leases, which only save work, and so lets every flight load. It also leaves out
 * sources, expiry, outages, failovers, other builds and the log in the database. With a tag, the
 * entry's own guard is never deleted.
 *
 * `cargo xtask models` runs one search for each of these lines:
 *
 *   sound: two guards
 *   sound -DTAGGED: a value tag
 *   mistake -DMISTAKE=1: the tokens are taken after the load
 *   mistake -DMISTAKE=2: a missing guard counts as a token
 *   mistake -DMISTAKE=3: a proof dates from the reply, and not from the request
 *   mistake -DMISTAKE=4: the emitter tells `Freshness` only before the delete
 *   mistake -DMISTAKE=5: a token is used twice
 *   mistake -DMISTAKE=6: `confirm` overlooks an invalidation during the request
 *   mistake -DMISTAKE=7: a copy's proof dates from the end of its load
 *   mistake -DTAGGED -DMISTAKE=8: a late tag is not checked against the churn guard
 *   mistake -DTAGGED -DMISTAKE=9: the churn guard is deleted after the tag
 *   mistake -DTAGGED -DMISTAKE=10: a churn guard that has no token logs no tag
 *   mistake -DTAGGED -DMISTAKE=11: a log that has lost the load's token spares it
 */
#define PROOF_AT_REPLY 3
#define INVALIDATION_MISSED 6
#define PUSH_MISSED -1
#include "freshness.pml"

#define OWN 0
#define OTHER 1
#define CHURN 2

bit is_written;                             /* The database has the new row. */
bit is_our_emit;
byte guard[3], tokens[3];

/* A value from after the write does no harm, so only stale ones are kept. */
typedef Stale { bit exists; byte stamp[2] };
Stale stored;                               /* It lies in the hash of the entry's own guard. */
Stale copy;                                 /* It is in the local tier, or is a flight's result. */
bit copy_is_cached, copy_proof;

/* The churn guard's log, as two sets of tokens: those in it, and those that our tag follows. */
byte logged, before_our_tag;
#define HAS(set, token) ((set >> token) & 1)
#define SPARES(token) (guard[CHURN] == token || \
  (HAS(logged, token) || MISTAKE == 11) && !HAS(before_our_tag, token))

inline clear(value) { value.exists = 0; value.stamp[0] = 0; value.stamp[1] = 0 }

inline delete(g) {
  guard[g] = 0;
  if
  :: g == OWN -> clear(stored)
  :: g == CHURN -> logged = 0; before_our_tag = 0
  :: else
  fi
}

inline churn_lua(is_our_tag) {
  if :: guard[CHURN] -> logged = logged | (1 << guard[CHURN]) :: else fi;
  if :: is_our_tag && (guard[CHURN] || MISTAKE != 10) -> before_our_tag = logged :: else fi;
  guard[CHURN] = 0
}

inline ensure_lua(g, into) {
  if
  :: !guard[g] && MISTAKE != 2 -> tokens[g]++; guard[g] = (MISTAKE == 5 -> 1 : tokens[g])
  :: else
  fi;
  into = guard[g]
}

inline ensure(g) {
  d_step { ensure_lua(g, token[g]) }
  d_step { if :: is_ours -> on_read(g, token[g], sent) :: else fi }
}

inline seal(value) { value.exists = 1; value.stamp[0] = token[0]; value.stamp[1] = token[1] }
inline keep(is_cached) { seal(copy); copy_is_cached = is_cached; copy_proof = proof }
#define MATCHES(value) (value.exists && value.stamp[0] == token[0] && value.stamp[1] == token[1] && \
  (token[0] && token[1] || MISTAKE == 2))

proctype flight(bit is_first) {
  Moment sent;
  Stale found;
  bit is_ours, is_late, proof;
  byte token[2], churn;
  /* 1. Look up. A check in the background is this step alone. */
  atomic {
    if :: is_first -> run flight(0); is_first = 0 :: else fi;
    if :: is_ours = 1; moment(sent); proof = sent.time :: goto take_tokens fi
  }
  d_step {
    token[OWN] = guard[OWN];
    found.exists = stored.exists; found.stamp[0] = stored.stamp[0]; found.stamp[1] = stored.stamp[1]
  }
  token[OTHER] = guard[OTHER];
  atomic {
    d_step { on_read(OWN, token[OWN], sent); on_read(OTHER, token[OTHER], sent) }
    if
    :: copy_is_cached && MATCHES(copy) -> copy_proof = MAX(copy_proof, proof); goto done
    :: MATCHES(found) -> keep(1); goto done
    :: clear(found); forget(sent); moment(sent)
    fi
  }

  /* 2. Take the tokens. One that the lookup saw is not asked for again. */
take_tokens:
  if :: !token[OWN] -> ensure(OWN) :: else fi;
#ifdef TAGGED
  d_step { ensure_lua(CHURN, churn) }
  if :: is_late = 1; token[OTHER] = 0 :: ensure(OTHER) fi;
#else
  if :: !token[OTHER] -> ensure(OTHER) :: else fi;
#endif
  if
  /* The claim finds that another process has stored a value meanwhile. */
  :: atomic { is_ours && MATCHES(stored) -> keep(1); goto done }
  /* 3. Load. */
  :: atomic { is_written -> goto done }
  :: atomic { !is_written -> proof = sent.time; forget(sent) }
  fi;
#if MISTAKE == 1
  d_step { ensure_lua(OWN, token[OWN]) }
#endif
  if
  :: is_late ->
     d_step { if :: is_ours -> moment(sent) :: else fi }
     ensure(OTHER);
     if
     :: atomic { !SPARES(churn) && MISTAKE != 8 -> if :: is_ours -> keep(0) :: else fi; goto done }
     :: else
     fi
  :: else
  fi;

  /* 4. Store. */
  d_step { if :: guard[OWN] == token[OWN] -> seal(stored) :: else fi }
  atomic {
    if :: MISTAKE == 7 -> proof = emitted :: else fi;
    if :: is_ours -> keep(1) :: else fi;
    goto done
  }
done:
  atomic {
    forget(sent); clear(found);
    is_ours = 0; is_late = 0; proof = 0; token[0] = 0; token[1] = 0; churn = 0
  }
}

inline tell_freshness(g) { if :: is_our_emit -> on_guards_changed(g) :: else fi }

proctype emit() {
  bit g;
  atomic {
    is_written = 1; g = OTHER;
#ifndef TAGGED
    if :: g = OWN :: skip fi;
#endif
    if :: is_our_emit = 1 :: skip fi
  }
  d_step { tell_freshness(g) }
#if defined(TAGGED) && MISTAKE != 9
  d_step { if :: g == OTHER -> churn_lua(1) :: else fi }
#endif
  d_step { delete(g) }
#if MISTAKE == 9
  d_step { if :: g == OTHER -> churn_lua(1) :: else fi }
#endif
  d_step { if :: MISTAKE != 4 -> tell_freshness(g) :: else fi }
  d_step { emitted = 1; g = 0 }
}

proctype evict() {
  atomic {
    if
    :: delete(OTHER)
#ifdef TAGGED
    :: delete(CHURN)
#else
    :: delete(OWN)
#endif
    fi
  }
}

proctype emit_another_tag() { d_step { churn_lua(0) } }

/* Each is a way in which `judge` would serve the stale copy to a reader that began after the emit. */
#define PROVED_FOR_READER copy_proof
#define READS_OWN_WRITE (is_our_emit && UNDOUBTED(OWN, copy.stamp[0]) && UNDOUBTED(OTHER, copy.stamp[1]))
#define AFTER_LOCAL_TTL (TRUSTED(OWN, copy.stamp[0]) && TRUSTED(OTHER, copy.stamp[1]))

proctype reader() {
  atomic {
    emitted && copy.exists && (PROVED_FOR_READER || copy_is_cached && (READS_OWN_WRITE || AFTER_LOCAL_TTL)) ->
    assert(false)
  }
}

init {
  atomic {
    /* The store is empty, or another process has loaded the entry. */
    if
    :: ensure_lua(OWN, stored.stamp[0]); ensure_lua(OTHER, stored.stamp[1]); stored.exists = 1
#ifdef TAGGED
    :: guard[OWN] = 1
#else
    :: skip
#endif
    fi;
#ifdef TAGGED
    run emit_another_tag();
#endif
    run emit(); run evict(); run reader(); run flight(1)
  }
}
