use std::sync::Arc;
use std::time::Duration;

use super::Verdict::{Expired, Serve, StandIn, Unproven};
use super::*;
use crate::graph::Policy;
use crate::protocol::name::Name;

static POLICY: Policy = Policy {
    ttl: ms(1000),
    local_ttl: ms(100),
    outage_ttl: ms(500),
    jitter: 0.0,
    load_timeout: ms(0),
    refresh_ahead: None,
    stale_on_error: Some(ms(50)),
    soft_timeout: None,
    max_lag: None,
};

const fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

/// One copy, which was loaded at time 0. Its only guard is the epoch.
struct Case {
    freshness: Freshness,
    copy: Arc<Validity>,
}

impl Case {
    fn new(status: CacheStatus) -> Self {
        let freshness = Freshness::new(Clock::new(), [Name::epoch().hashed()].into_iter());
        let (time, tick) = (Time::START, freshness.moment().tick);
        let life = Lifetime::new(&POLICY, time, POLICY.ttl, ms(0), POLICY.ttl);
        let proof = Moment { time, tick };
        let mut copy = Validity::new(&freshness, &POLICY, [&Name::epoch()], life, proof);
        copy.status = status;
        let copy = Arc::new(copy);
        Self { freshness, copy }
    }

    fn moment(&self, millis: u64) -> Moment {
        let (time, tick) = (Time::START + ms(millis), self.freshness.moment().tick);
        Moment { time, tick }
    }

    fn judge(&self, start: Moment, fresh: bool) -> Verdict {
        self.freshness.judge(&self.copy, Need { start, fresh })
    }

    fn read(&self, millis: u64) -> Verdict {
        self.judge(self.moment(millis), false)
    }

    fn invalidate(&self) {
        self.freshness.on_guards_changed([Name::epoch().hashed()]);
    }
}

/// Loom's atomics work only inside a model.
fn with_copy(test: fn(Case)) {
    loom::model(move || test(Case::new(CacheStatus::Cached)));
}

#[test]
fn a_proof_lasts_for_local_ttl_and_a_value_until_it_expires() {
    with_copy(|case| {
        assert_eq!([99, 100].map(|at| case.read(at)), [Serve, Unproven]);
        case.copy.prove(case.moment(990));
        let verdicts = [999, 1000, 1049, 1050, 1090].map(|at| case.read(at));
        assert_eq!(verdicts, [Serve, StandIn, StandIn, Expired, Unproven]);
    });
}

#[test]
fn only_a_proof_that_was_sent_after_an_invalidation_undoes_it() {
    with_copy(|case| {
        case.freshness.on_guards_changed([NameHash(0), NameHash(1)]);
        assert_eq!(case.read(0), Serve, "other guards do not count");
        let sent_before = case.moment(0);
        case.invalidate();
        case.copy.prove(sent_before);
        assert_eq!(case.read(0), Unproven);
        case.copy.prove(case.moment(0));
        assert_eq!(case.read(0), Serve);
    });
}

#[test]
fn an_outage_puts_outage_ttl_in_force_and_its_end_puts_every_copy_in_doubt() {
    with_copy(|case| {
        case.freshness.on_notices_lost();
        assert_eq!(case.read(0), Unproven);
        case.freshness.on_store_lost();
        assert_eq!([499, 500].map(|at| case.read(at)), [Serve, Unproven]);
        case.copy.prove(case.moment(0));
        case.freshness.on_store_back();
        assert_eq!(case.read(0), Unproven);
        case.freshness.on_store_lost();
        case.invalidate();
        assert_eq!(case.read(0), Unproven);
    });
}

#[test]
fn a_fresh_read_and_an_uncached_value_need_a_proof_from_after_the_read_began() {
    use CacheStatus::{Cached, FromStandIn, Uncached};
    for (status, fresh) in [(Cached, true), (Uncached, false), (FromStandIn, false)] {
        loom::model(move || {
            let case = Case::new(status);
            let start = case.moment(0);
            assert_eq!(case.judge(start, fresh), Unproven);
            case.copy.prove(case.moment(0));
            // The read overlaps this invalidation, so it need not see it.
            case.invalidate();
            assert_eq!(case.judge(start, fresh), Serve);
        });
    }
}

#[test]
fn a_cached_verdict_ends_with_any_change_in_every_order_of_two_threads() {
    let changes: [fn(&Case); 4] = [
        Case::invalidate,
        |case| case.freshness.on_notices_lost(),
        |case| case.freshness.on_store_lost(),
        |case| {
            case.copy.mark_removed();
            case.freshness.note_change();
        },
    ];
    for change in changes {
        loom::model(move || {
            let case = Arc::new(Case::new(CacheStatus::Cached));
            let holds = |cached: &CachedValidity| cached.holds(&case.freshness, || true);
            assert!(holds(&CachedValidity::new(&case.copy)));
            let (cached, theirs) = (CachedValidity::new(&case.copy), Arc::clone(&case));
            let changing = loom::thread::spawn(move || change(&theirs));
            holds(&cached);
            holds(&cached);
            changing.join().unwrap();
            assert!(!holds(&cached));
        });
    }
}
