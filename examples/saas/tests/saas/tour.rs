//! The program's own output.

use std::process::Command;

use cache_harness::{Postgres, Redis};
use example_support::testing::output_of;

use crate::PROGRAM;

const TOUR: &str = "\
The first reads call the providers.
subscription(org-1) starter loaded subscription
features(org-1) seats: 1 loaded features, plans
members(org-1) members: 2, admins: 1 loaded members
overages(org-1) [Seats { allowed: 1, used: 2 }] loaded overages
features(org-2) seats: 10 loaded features, subscription

The same reads again are hits.
subscription(org-1) starter hit
features(org-1) seats: 1 hit
members(org-1) members: 2, admins: 1 hit
overages(org-1) [Seats { allowed: 1, used: 2 }] hit
features(org-2) seats: 10 hit

A write moves org-1 to the team plan.
a trigger raised plan.changed

What that event reaches is loaded again, and nothing else.
subscription(org-1) team loaded subscription
features(org-1) seats: 10 loaded features
members(org-1) members: 2, admins: 1 hit
overages(org-1) [] loaded overages
features(org-2) seats: 10 hit

A plain SQL UPDATE, which knows nothing of the cache, gives org-2 five more seats.
a trigger raised plan.changed

The cache follows all the same.
subscription(org-1) team hit
features(org-1) seats: 10 hit
members(org-1) members: 2, admins: 1 hit
overages(org-1) [] hit
features(org-2) seats: 15 loaded features, subscription";

#[test]
fn the_tour_needs_no_server() {
    assert_eq!(output_of(PROGRAM, &[]).join("\n"), TOUR);
}

#[test]
fn redis_and_postgres_keep_their_state_between_tours() {
    let (redis, postgres) = (Redis::start(), Postgres::start());
    let args = ["--redis", &redis.url(), "--database", &postgres.url()];
    assert_eq!(output_of(PROGRAM, &args).join("\n"), TOUR);

    let second = output_of(PROGRAM, &args);
    assert_eq!(second[1], "subscription(org-1) team hit");
    assert_eq!(
        second[18],
        "subscription(org-1) starter loaded subscription"
    );

    // A new database must not be shown the old one's values.
    assert_eq!(output_of(PROGRAM, &args[..2]).join("\n"), TOUR);
}

#[test]
fn bad_arguments_are_named() {
    for (args, code, cause) in [
        (
            &["--database", "example.db"][..],
            1,
            "must start with postgres://",
        ),
        (&["--database", "sqlite::memory:"], 1, "SQLite needs a file"),
        (&["--redis", "nonsense"], 1, "Redis"),
        (&["--serve", "--listen", "nonsense"], 2, "--listen"),
        (&["--serve", "--audit", "2"], 2, "from 0 to 1"),
        (&["--listen", "127.0.0.1:0"], 2, "--serve"),
    ] {
        let output = Command::new(PROGRAM).args(args).output().unwrap();
        let errors = String::from_utf8_lossy(&output.stderr);
        assert_eq!(output.status.code(), Some(code), "{args:?}: {errors}");
        assert!(errors.contains(cause), "{args:?}: {errors}");
    }
}
