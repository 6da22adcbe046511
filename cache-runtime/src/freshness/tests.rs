use super::Verdict::{Expired, Serve, StandIn, Unproven};
use super::*;
use crate::protocol::token::Token;
use crate::store::{Tracker, Tracking};

const TOKEN: Token = Token(7);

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

impl AsRef<Validity> for Validity {
    fn as_ref(&self) -> &Validity {
        self
    }
}

impl Case {
    fn new(status: CacheStatus, tracking: Tracking) -> Self {
        let freshness = Freshness::new(Clock::new(), [Name::epoch().hashed()].into_iter(), true);
        freshness.on_connected(tracking);
        let (time, tick) = (Time::START, freshness.moment().tick);
        let life = Lifetime::new(&POLICY, time, POLICY.ttl, ms(0), POLICY.ttl);
        let guard = freshness.on_read(&Name::epoch(), Some(TOKEN), Moment { time, tick });
        let mut copy = Validity::new(&POLICY, vec![guard.unwrap()], life, tick);
        copy.status = status;
        let copy = Arc::new(copy);
        Self { freshness, copy }
    }

    /// A request that was sent at `sent` finds the copy's token.
    fn prove(&self, sent: Moment) {
        self.freshness.on_read(&Name::epoch(), Some(TOKEN), sent);
        self.copy.prove(sent.tick);
    }

    fn push(&self) {
        self.freshness.on_push(Name::epoch().hashed());
    }

    fn beat(&self, millis: u64) {
        self.freshness.on_heartbeat(self.moment(millis));
    }

    fn begins_check(&self, millis: u64) -> bool {
        (self.freshness).begin_check(&self.copy, Time::START + ms(millis))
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
    loom::model(move || test(Case::new(CacheStatus::Cached, Tracking::Off)));
}

#[test]
fn a_proof_lasts_for_local_ttl_and_a_value_until_it_expires() {
    with_copy(|case| {
        assert_eq!([99, 100].map(|at| case.read(at)), [Serve, Unproven]);
        case.prove(case.moment(990));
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
        case.prove(sent_before);
        assert_eq!(case.read(0), Unproven);
        case.prove(case.moment(0));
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
        case.prove(case.moment(0));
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
            let case = Case::new(status, Tracking::Off);
            let start = case.moment(0);
            assert_eq!(case.judge(start, fresh), Unproven);
            case.prove(case.moment(0));
            // The read overlaps this invalidation, so it need not see it.
            case.invalidate();
            assert_eq!(case.judge(start, fresh), Serve);
        });
    }
}

#[test]
fn a_cached_verdict_ends_with_any_change_in_every_order_of_two_threads() {
    let changes: [fn(&Case); 5] = [
        |case| case.freshness.on_tracking_lost(),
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
            let case = Arc::new(Case::new(CacheStatus::Cached, Tracking::Off));
            let holds = |cached: &CachedVerdict| {
                cached.holds(&case.freshness, || Some(Arc::clone(&case.copy)))
            };
            assert!(holds(&CachedVerdict::new()));
            let (cached, theirs) = (CachedVerdict::new(), Arc::clone(&case));
            let changing = loom::thread::spawn(move || change(&theirs));
            holds(&cached);
            holds(&cached);
            changing.join().unwrap();
            assert!(!holds(&cached));
        });
    }
}

fn with_tracked_copy(test: fn(Case)) {
    loom::model(move || test(Case::new(CacheStatus::Cached, Tracking::On)));
}

#[test]
fn a_tracked_copy_is_trusted_for_local_ttl_after_the_horizon_and_never_checked() {
    with_tracked_copy(|case| {
        case.beat(800);
        assert_eq!([899, 900].map(|at| case.read(at)), [Serve, Unproven]);
        assert!(!case.begins_check(899));
    });
}

#[test]
fn a_push_stops_the_horizon_for_its_guard_until_that_is_read_again() {
    with_tracked_copy(|case| {
        case.beat(300);
        case.push();
        case.beat(600);
        assert_eq!([399, 400].map(|at| case.read(at)), [Serve, Unproven]);
        let checks = [349, 350, 351].map(|at| case.begins_check(at));
        assert_eq!(checks, [false, true, false]);
        case.prove(case.moment(600));
        case.beat(800);
        assert_eq!(case.read(899), Serve);
    });
}

#[test]
fn a_read_that_a_push_overlaps_is_not_taken_for_tracked() {
    with_tracked_copy(|case| {
        let sent = case.moment(200);
        case.push();
        case.prove(sent);
        case.beat(600);
        assert_eq!([299, 300].map(|at| case.read(at)), [Serve, Unproven]);
    });
}

#[test]
fn a_new_connection_vouches_for_nothing_that_the_last_one_read_even_in_an_outage() {
    with_tracked_copy(|case| {
        let sent_before = case.moment(0);
        case.beat(200);
        case.freshness.on_connected(Tracking::On);
        case.freshness.on_connected(Tracking::On);
        case.prove(sent_before);
        case.beat(600);
        assert_eq!(case.read(0), Unproven);
        // `outage_ttl` counts from the last heartbeat of the connection that read the guard.
        case.freshness.on_store_lost();
        assert_eq!([699, 700].map(|at| case.read(at)), [Serve, Unproven]);
    });
}

#[test]
fn another_token_ends_the_trust_in_a_guard_unless_it_is_older_news() {
    for other in [None, Some(Token(8))] {
        loom::model(move || {
            let case = Case::new(CacheStatus::Cached, Tracking::On);
            let older = case.moment(0);
            case.prove(case.moment(0));
            case.freshness.on_read(&Name::epoch(), other, older);
            assert_eq!(case.read(0), Serve);
            (case.freshness).on_read(&Name::epoch(), other, case.moment(0));
            assert_eq!(case.read(0), Unproven);
        });
    }
}

#[test]
fn no_order_of_two_threads_pairs_a_later_horizon_with_an_earlier_quiet_guard() {
    loom::model(|| {
        let case = Arc::new(Case::new(CacheStatus::Cached, Tracking::On));
        let (start, reader) = (case.moment(650), Arc::clone(&case));
        // With the roles the other way round, loom tries no order in which the reader is interrupted.
        let reading = loom::thread::spawn(move || reader.judge(start, false));
        case.push();
        case.beat(600);
        assert_eq!(reading.join().unwrap(), Unproven);
    });
}
