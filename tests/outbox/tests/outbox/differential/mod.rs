//! Random queries and random transactions on each database. Once a transaction's events have been
//! applied, every cached entry must equal the database's answer.
//!
//! `CHANGED_ANSWERS` sets how many answers must change on each database, and `SEED` the first round.

mod key;
mod queries;
mod round;
mod tables;

use self::round::{Counts, Round};
use crate::support::Database;

everywhere!(every_changed_answer_is_invalidated);

async fn every_changed_answer_is_invalidated(db: Database) {
    let setting = |name, default| std::env::var(name).map_or(default, |it| it.parse().unwrap());
    let (wanted, mut counts) = (setting("CHANGED_ANSWERS", 500), Counts::default());
    let mut seed = setting("SEED", 0);
    while counts.changed < wanted {
        Round::start(db.another().await, seed as u64)
            .await
            .run(&mut counts)
            .await;
        println!("{:?}, up to SEED={seed}: {counts:?}", db.backend);
        seed += 1;
    }
    // Or the test would pass by clearing everything.
    assert!(counts.cleared < counts.compared * 2 / 3, "{counts:?}");
}
