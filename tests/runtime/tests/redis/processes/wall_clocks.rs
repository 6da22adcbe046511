//! No promise rests on wall clocks that agree.

use std::process::Command;
use std::time::UNIX_EPOCH;

use super::support::*;

const SKEW: i64 = 15 * 60;

/// A worker whose wall clock differs from that of Redis and of other workers.
fn skewed_worker(site: &Site, seconds: i64) -> Worker {
    // The temporary directory may not allow code to run from it.
    let dir = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let library = dir.path().join("skew.so");
    let source = concat!(
        env!("CARGO_MANIFEST_DIR"),
        "/tests/redis/processes/support/skew.c"
    );
    let mut cc = Command::new("cc");
    cc.args(["-shared", "-fPIC", source, "-o"]).arg(&library);
    assert!(cc.status().expect("a C compiler named cc").success());

    let worker = site.worker_with(|command| {
        command.env("LD_PRELOAD", &library);
        command.env("SKEW_SECONDS", seconds.to_string());
    });
    let now = || UNIX_EPOCH.elapsed().unwrap().as_secs() as i64;
    let (before, theirs, after) = (now(), worker.ask::<i64>(Request::WallClock), now());
    assert!(
        (before..=after).contains(&(theirs - seconds)),
        "the skew took no effect"
    );
    worker
}

fn behaves_as_if_clocks_agreed(site: &Site, filler: &Worker, emitter: &Worker) {
    filler.proxy.drop_messages();
    assert_eq!(filler.read(Entry::Plan), 1);
    assert_eq!(emitter.read(Entry::Plan), 1);
    assert_eq!(site.db.loads("plan"), 1, "the value seemed expired");

    site.db.write(2);
    emitter.tell(Request::Apply(Change::Plan));
    emitter.tell(Request::Settle);
    assert_eq!(filler.read(Entry::Plan), 2);
    assert_eq!(emitter.read(Entry::Plan), 2);
    assert_eq!(
        site.db.loads("plan"),
        2,
        "the emit seemed to follow the load"
    );

    filler.tell(Request::Set(Flow::Pause));
    filler.begin_reads(Entry::Prices, 1);
    eventually("the load", || site.db.loads("prices") == 1);
    emitter.begin_reads(Entry::Prices, 1);
    eventually("the lease to be respected", || site.has_waiter());
    filler.tell(Request::Set(Flow::Run));
    assert_eq!([filler.join(), emitter.join()], [[Some(2)], [Some(2)]]);
    assert_eq!(site.db.loads("prices"), 1);

    emitter.tell(Request::BeginConsuming {
        token: filler.ask(Request::Issue(7)),
        consumers: 1,
    });
    assert_eq!(emitter.join(), [Some(7)]);

    assert_eq!([filler, emitter].map(|w| w.read(Entry::Pulse)), [2, 2]);
    site.db.write(3);
    for worker in [emitter, filler] {
        eventually("the value to expire", || worker.read(Entry::Pulse) == 3);
    }
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "the skew needs LD_PRELOAD")]
fn a_filler_fifteen_minutes_ahead_or_behind_makes_no_difference() {
    for seconds in [SKEW, -SKEW] {
        let site = Site::start();
        behaves_as_if_clocks_agreed(&site, &skewed_worker(&site, seconds), &site.worker());
    }
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "the skew needs LD_PRELOAD")]
fn an_emitter_fifteen_minutes_ahead_or_behind_makes_no_difference() {
    for seconds in [SKEW, -SKEW] {
        let site = Site::start();
        behaves_as_if_clocks_agreed(&site, &site.worker(), &skewed_worker(&site, seconds));
    }
}
