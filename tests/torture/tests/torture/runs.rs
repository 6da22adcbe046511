use std::path::Path;

use cache_torture::{
    Breach, Checker, Event, FaultKind, History, Key, Mode, Options, Outcome, Profile, Report,
    Topology, Version, check, run,
};
use tempfile::TempDir;

fn short(topology: Topology) -> Options {
    Options {
        seed: 1,
        seconds: 5,
        topology,
        mode: Mode::Mixed,
        profile: Profile::Hot,
        burst: 6,
        trust_failover: false,
        beside: None,
    }
}

fn record(options: &Options) -> (History, TempDir) {
    let dir = TempDir::new().unwrap();
    let program = Path::new(env!("CARGO_BIN_EXE_torture"));
    (run(options, program, dir.path()).unwrap(), dir)
}

/// Also makes sure that the run did enough for a violation to be possible.
fn assert_clean(history: &History, faults: &[FaultKind]) -> Report {
    let report = check(history).unwrap();
    println!("{report}");
    assert_eq!(report.violation_count(), 0);
    assert!(faults.iter().all(|fault| report.faults.contains_key(fault)));
    assert_eq!(report.reads.len(), Key::ALL.len());
    let Report {
        local,
        store,
        provider,
        fresh,
        emits,
        ..
    } = report;
    assert!(![local, store, provider, fresh, emits].contains(&0));
    report
}

#[test]
fn promises_hold_on_sentinel() {
    let (history, _dir) = record(&Options {
        profile: Profile::Store,
        ..short(Topology::Sentinel)
    });
    assert_clean(
        &history,
        &[
            FaultKind::PromoteLaggingReplica,
            FaultKind::FillTrackingTable,
        ],
    );
}

#[test]
fn promises_hold_on_a_cluster() {
    let (history, _dir) = record(&Options {
        profile: Profile::Tail,
        ..short(Topology::Cluster)
    });
    assert_clean(
        &history,
        &[
            FaultKind::PromoteLaggingReplica,
            FaultKind::FillTrackingTable,
        ],
    );
}

#[cfg(feature = "postgres")]
#[test]
fn promises_hold_on_postgres_alone() {
    let (history, _dir) = record(&short(Topology::Postgres));
    assert_clean(&history, &[FaultKind::LoseEndOfLog]);
}

#[test]
fn promises_hold_on_one_server_and_a_planted_stale_read_is_caught() {
    let (history, _dir) = record(&short(Topology::Standalone));
    let report = assert_clean(
        &history,
        &[FaultKind::RestartFromSnapshot, FaultKind::FillTrackingTable],
    );
    for (crossed, all) in report.crossed.into_iter().zip(report.halves) {
        assert!(0 < crossed && crossed < all, "{report}");
    }

    // One fresh read gets the version from just before an emit of another process.
    let (reader, others) = (history.events[0].0, &history.events[1..]);
    let events = others.iter().flat_map(|(_, events)| events);
    let applied: Vec<_> = events
        .filter_map(|event| match event {
            Event::Emitted(emit) if !emit.deferred => Some((emit.span.end, emit.covers[0])),
            _ => None,
        })
        .collect();
    let (mut checker, mut planted) = (Checker::new(&history), false);
    for (process, _) in &history.events {
        let replay = history.reads(*process, |mut read| {
            if let Outcome::Got(value) = &mut read.outcome
                && (*process == reader && read.fresh && !planted)
                && let Some((_, (_, covered))) = (applied.iter())
                    .find(|(at, (row, _))| *at < read.span.start && *row == value.rows[0].0)
            {
                value.rows[0].1 = Version(covered.0 - 1);
                planted = true;
            }
            checker.read(*process, &read);
        });
        replay.unwrap();
    }
    let report = checker.finish();
    assert_eq!(report.violation_count(), 1, "{report}");
    assert_eq!(report.examples[0].process, reader);
}

#[test]
#[should_panic = "no-such-build"]
fn the_build_beside_this_one_is_started() {
    record(&Options {
        beside: Some("./no-such-build".into()),
        ..short(Topology::Standalone)
    });
}

#[test]
fn a_cache_that_trusts_an_old_snapshot_is_caught() {
    let (history, _dir) = record(&Options {
        trust_failover: true,
        ..short(Topology::Standalone)
    });
    let report = check(&history).unwrap();
    let stale = [Breach::OwnWrite, Breach::Fresh, Breach::Settled];
    let found = |breach| report.breaches.contains_key(breach);
    assert!(stale.iter().any(found), "{report}");
}
