//! The tables and queries that most of these tests use.

use cache_harness::Redis;

use super::build::{Build, Query, Source};
use crate::support::Database;

const TABLES: &str = "
CREATE TABLE users (id BIGINT PRIMARY KEY, name VARCHAR(50), bio VARCHAR(50), last_seen BIGINT);
CREATE TABLE members (site_id BIGINT, user_id BIGINT);
CREATE TABLE topics (id BIGINT PRIMARY KEY, site_id BIGINT, title VARCHAR(50));
CREATE TABLE likes (topic_id BIGINT, user_id BIGINT);
CREATE INDEX members_of_user ON members (user_id);
CREATE INDEX likes_of_user ON likes (user_id);
INSERT INTO users (id, name) VALUES (1, 'ada'), (2, 'bob'), (3, 'cy');
INSERT INTO members VALUES (1, 1), (2, 2);
INSERT INTO topics VALUES (1, 1, 'one'), (2, 2, 'two');
INSERT INTO likes VALUES (1, 1), (2, 2)";

pub const ROSTER: Query<'_> = (
    "roster",
    &[],
    "select u.name from members m join users u on u.id = m.user_id where m.site_id = :site",
);
pub const TITLE: Query<'_> = (
    "title",
    &["topic"],
    "select title from topics where site_id = :site and id = :topic",
);
pub const LIKED: Query<'_> = (
    "liked",
    &["viewer"],
    "select t.id from likes l join topics t on t.id = l.topic_id where t.site_id = :site and l.user_id = :viewer",
);
/// A user is two joins away from the site.
pub const FANS: Query<'_> = (
    "fans",
    &["topic"],
    "select u.bio from topics t join likes l on l.topic_id = t.id join users u on u.id = l.user_id \
     where t.site_id = :site and t.id = :topic",
);
pub const QUERIES: [Query<'_>; 4] = [ROSTER, TITLE, LIKED, FANS];

pub const ROSTERS: [&str; 2] = ["roster 1", "roster 2"];
pub const ENTRIES: [&str; 11] = [
    "roster 1",
    "roster 2",
    "title 1 1",
    "title 1 2",
    "title 2 2",
    "liked 1 1",
    "liked 1 2",
    "liked 2 2",
    "fans 1 1",
    "fans 1 2",
    "fans 2 2",
];

pub async fn tables(db: &Database) {
    db.sql(TABLES).await;
}

/// A process with all four keys, and every entry cached.
pub async fn forum(db: &Database) -> Build {
    tables(db).await;
    Source::new(db, &QUERIES)
        .await
        .start(db)
        .await
        .warm(&ENTRIES)
        .await
}

/// The same with only `roster`.
pub async fn rosters(db: &Database) -> Build {
    tables(db).await;
    warm_rosters(db).await
}

/// The same on tables that exist.
pub async fn warm_rosters(db: &Database) -> Build {
    Source::new(db, &[ROSTER])
        .await
        .start(db)
        .await
        .warm(&ROSTERS)
        .await
}

/// The same on a Redis of its own, with a gate that would not notice a change of the database.
pub async fn unwatched_rosters(db: &Database) -> (Redis, Build) {
    tables(db).await;
    let (redis, source) = (Redis::start(), Source::new(db, &[ROSTER]).await);
    let build = source.unwatched(db, &redis, &ROSTERS).await;
    (redis, build)
}

/// Empties the outbox, and gives each row's tenant and payload.
pub async fn take(db: &Database) -> Vec<String> {
    let mut rows = db
        .sql("SELECT tenant, payload FROM cache_outbox; DELETE FROM cache_outbox")
        .await;
    rows.sort();
    rows
}
