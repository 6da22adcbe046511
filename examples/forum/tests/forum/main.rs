//! The forum as several processes, under writers that know nothing of the cache.

mod deployment;
mod entries;
mod writes;

use std::cell::Cell;
use std::time::Duration;

use cache_harness::Redis;
use fastrand::Rng;
use forum::cache::SiteId;
use futures_util::TryStreamExt;
use futures_util::future::join_all;
use sqlx::AssertSqlSafe;

use crate::deployment::Deployment;
use crate::entries::Entry;
use crate::writes::Group;

const WRITERS: usize = 4;
/// The writes between two comparisons. In a long burst, a later write can hide a missed one.
const BURSTS: [usize; 5] = [1, 4, 12, 40, 950];
const TRUNCATED: [&str; 7] = [
    "likes", "posts", "topics", "follows", "people", "sites", "plans",
];
const NONE: [&str; 0] = [];

fn entries<'a>(groups: impl IntoIterator<Item = &'a Group>) -> Vec<Entry> {
    let sites = groups.into_iter().flat_map(|group| {
        let sites = group.sites.iter();
        sites.flat_map(|&site| Entry::of_site(SiteId(site), &group.numbers))
    });
    sites.collect()
}

#[tokio::test(flavor = "multi_thread")]
async fn nothing_is_stale_and_no_other_site_is_cleared_after_10_000_writes() {
    let rounds = compare(2, Some(Redis::start()), 10_000).await;
    assert!(rounds >= 7 * TRUNCATED.len());
}

#[tokio::test(flavor = "multi_thread")]
async fn the_same_holds_for_three_processes_on_postgres_alone() {
    let writes = std::env::var("FORUM_WRITES").map_or(1000, |it| it.parse().unwrap());
    assert!(compare(3, None, writes).await >= BURSTS.len());
}

/// Gives the number of rounds.
async fn compare(processes: usize, redis: Option<Redis>, writes: usize) -> usize {
    let seed = std::env::var("FORUM_SEED").map_or(fastrand::u64(..), |it| it.parse().unwrap());
    println!("FORUM_SEED={seed}");
    let mut rng = Rng::with_seed(seed);
    let groups = [&[1, 2][..], &[3], &[4]].map(|sites| Group::new(sites, 4));
    let all = [entries(&groups), vec![Entry::Prices]].concat();
    let shares_values = redis.is_some();
    let forum = Deployment::start(processes, redis).await;
    groups.iter().for_each(|group| forum.psql(&group.fill()));
    forum.drain().await;
    assert_eq!(forum.uncached(0, &all).await, all.len() as u64);
    let again = if shares_values { 0 } else { all.len() as u64 };
    assert_eq!(forum.uncached(1, &all).await, again);
    assert_eq!(forum.stale(&all).await, NONE);

    let (mut written, mut round) = (0, 0);
    while written < writes {
        let group = &groups[round % groups.len()];
        let own = [entries([group]), vec![Entry::Prices]].concat();
        let truncated = (round % 7 == 3).then(|| TRUNCATED[round / 7 % TRUNCATED.len()]);
        let size = BURSTS[round % BURSTS.len()];
        written += burst(&forum, group, &own, size, truncated, &mut rng).await;
        forum.drain().await;

        let others = groups.iter().filter(|other| other.sites != group.sites);
        if truncated.is_some() {
            assert_eq!(forum.stale(&all).await, NONE, "round {round}");
            others.for_each(|other| forum.psql(&other.fill()));
            forum.drain().await;
            assert_eq!(forum.stale(&all).await, NONE, "round {round}");
        } else {
            assert_eq!(forum.stale(&own).await, NONE, "round {round}");
            let cleared = forum.uncached(round % processes, &entries(others)).await;
            assert_eq!(cleared, 0, "entries of other sites, in round {round}");
        }

        let raised = forum.raised().await;
        let seen = sqlx::raw_sql("update people set last_seen = clock_timestamp()");
        seen.execute(&forum.pool).await.unwrap();
        assert_eq!(forum.raised().await, raised, "last_seen, in round {round}");
        round += 1;
    }
    let raised = forum.raised().await;
    println!("{written} writes in {round} rounds raised {raised} rows");
    assert!(raised > written as i64 / 2);

    // The comparison must be able to fail. This session fires no triggers.
    groups.iter().for_each(|group| forum.psql(&group.fill()));
    forum.drain().await;
    assert_eq!(forum.stale(&all).await, NONE);
    forum.psql("set session_replication_role = replica; update plans set price = price + 1");
    forum.drain().await;
    assert_eq!(forum.stale(&all).await.len(), processes);
    round
}

/// Makes at least `size` writes that change something, while all processes are being read.
async fn burst(
    forum: &Deployment,
    group: &Group,
    entries: &[Entry],
    size: usize,
    truncated: Option<&str>,
    rng: &mut Rng,
) -> usize {
    let written = &Cell::new(0);
    let writers = (0..size.min(WRITERS)).map(|_| {
        let mut rng = rng.fork();
        async move {
            while written.get() < size {
                let changed = write(forum, group, &mut rng).await;
                written.set(written.get() + changed);
            }
        }
    });
    let writers = join_all(writers);
    let readers = join_all((0..forum.clients.len()).map(|process| {
        let mut rng = rng.fork();
        async move {
            while written.get() < size {
                // Only the reads near the end of a burst can leave an entry for the comparison.
                if written.get() + 20 < size {
                    tokio::time::sleep(Duration::from_millis(100)).await;
                }
                forum
                    .read(process, &entries[rng.usize(..entries.len())])
                    .await;
            }
        }
    }));
    let mut script = Vec::from_iter((0..3).map(|_| group.write(rng)));
    script.extend(truncated.map(|table| format!("truncate {table} cascade")));
    let psql = async {
        if size > WRITERS || truncated.is_some() {
            forum.psql_beside(&script).await;
        }
    };
    tokio::join!(writers, readers, psql);
    written.get()
}

/// A like through one of the processes, or a transaction of up to three writes. Gives the number of
/// writes that changed a row and were committed.
async fn write(forum: &Deployment, group: &Group, rng: &mut Rng) -> usize {
    if rng.u32(..25) == 0 {
        let path = format!("/likes/{}/{}", group.number(rng), group.number(rng));
        let client = &forum.clients[rng.usize(..forum.clients.len())];
        let reply = client.send("PUT", &path, "").await;
        // 500 is for the loser of a deadlock.
        assert!([204, 404, 409, 500].contains(&reply.status), "{reply:?}");
        return usize::from(reply.status == 204);
    }
    let count = [1, 1, 2, 3][rng.usize(..4)];
    let sql = Vec::from_iter((0..count).map(|_| group.write(rng))).join("; ");
    let results = sqlx::raw_sql(AssertSqlSafe(&*sql)).execute_many(&forum.pool);
    match results.try_collect::<Vec<_>>().await {
        // A write that fills the group has several statements.
        Ok(all) => count.min(all.iter().filter(|it| it.rows_affected() > 0).count()),
        Err(error) => {
            let code = error.as_database_error().and_then(|error| error.code());
            // A foreign key, a unique key or a deadlock.
            let is_expected = matches!(code.as_deref(), Some("23503" | "23505" | "40P01"));
            assert!(is_expected, "{sql}: {error}");
            0
        }
    }
}
