//! How many entries a write clears for each answer that it changes, in the forum example.
//!
//! Every entry is cached before each of the random writes of the forum's test. After the write and
//! the relay, all are read: one that is loaded was cleared. Clearing by table is counted, not run. It
//! takes every entry of each key that reads a table in which the write, or a cascade, changed a row.

#[path = "../../../examples/forum/tests/forum/entries.rs"]
mod entries;
#[path = "../../../examples/forum/tests/forum/writes.rs"]
mod writes;

use std::collections::{BTreeMap, BTreeSet};

use cache_harness::Postgres;
use cache_outbox::Outbox;
use forum::cache::{Cache, SiteId};
use serde_json::Value;
use sqlx::{AssertSqlSafe, PgConnection, PgPool};

use self::entries::Entry;
use crate::bench::{Bench, Group};
use crate::report::{self, Unit};
use crate::{Result, verify};

pub const GROUP: Group = Group {
    name: "cleared",
    about: "Entries cleared for each answer that changed, beside clearing by table",
    run,
};

/// An entry, with the key that loaded it and its last answer.
struct Held {
    entry: Entry,
    site: Option<i64>,
    key: &'static str,
    answer: Value,
}

#[derive(Default)]
struct Counts {
    changed: u64,
    cleared: u64,
    by_table_in_site: u64,
    by_table: u64,
}

fn run(bench: &Bench) -> Result {
    let postgres = Postgres::start();
    let (sites, size, writes) = bench.pick((10, 20, 1000), (2, 4, 20));
    let groups = Vec::from_iter((1..=sites).map(|site| writes::Group::new(&[site], size)));
    postgres.sql(
        &postgres.url(),
        include_str!("../../../examples/forum/schema.sql"),
    );
    let fill = Vec::from_iter(groups.iter().map(writes::Group::fill));
    postgres.sql(&postgres.url(), &fill.join("; "));
    let (entries, keys) = bench.block_on(measure(&postgres.url(), &groups, writes))?;

    let sum = |count: fn(&Counts) -> u64| keys.values().map(count).sum::<u64>() as f64;
    let changed = sum(|it| it.changed);
    let work = format!("{writes} writes, {sites} sites");
    report::figure(&work, "entries", Unit::Count, &[entries as f64], None);
    report::figure(&work, "answers changed", Unit::Count, &[changed], None);
    let cleared = sum(|it| it.cleared);
    report::figure(&work, "entries cleared", Unit::Count, &[cleared], None);
    for (key, counts) in &keys {
        let ratio = counts.cleared as f64 / counts.changed.max(1) as f64;
        report::figure(&format!("`{key}`"), "ours", Unit::Times, &[ratio], None);
    }
    for (of, cleared) in [
        ("ours", cleared),
        ("by table, for the site", sum(|it| it.by_table_in_site)),
        ("by table, for all sites", sum(|it| it.by_table)),
    ] {
        report::figure("all keys", of, Unit::Times, &[cleared / changed], None);
    }
    Ok(())
}

/// Gives the number of entries, and the counts of each key.
async fn measure(
    url: &str,
    groups: &[writes::Group],
    writes: usize,
) -> Result<(usize, BTreeMap<&'static str, Counts>)> {
    let pool = PgPool::connect(url).await?;
    let cache = Cache::builder(pool.clone()).build().await?;
    let outbox = Outbox::new(pool.clone(), cache.handle());
    outbox.install().await?;
    outbox.relay().run_once().await?;
    let mut all = hold(&cache, groups).await?;
    let edges = cache.stats().events.into_iter();
    let reads =
        BTreeSet::from_iter(edges.filter_map(|it| it.name.split('#').next()?.split_once("->")));

    let mut keys = BTreeMap::<_, Counts>::new();
    let (mut rng, mut written) = (fastrand::Rng::with_seed(1), 0);
    while written < writes {
        let group = &groups[rng.usize(..groups.len())];
        let tables = write(&pool, group.write(&mut rng)).await?;
        if tables.is_empty() {
            continue;
        }
        written += 1;
        outbox.relay().run_once().await?;
        let before = cache.stats().keys;
        for held in &mut all {
            let answer = held.entry.read(&cache).await?;
            let by_table = tables
                .iter()
                .any(|table| reads.contains(&(table, held.key)));
            let in_site = held.site.is_none_or(|site| group.sites.contains(&site));
            let counts = keys.entry(held.key).or_default();
            counts.changed += u64::from(answer != held.answer);
            counts.by_table += u64::from(by_table);
            counts.by_table_in_site += u64::from(by_table && in_site);
            held.answer = answer;
        }
        for (before, after) in before.iter().zip(cache.stats().keys) {
            keys.entry(after.name).or_default().cleared += after.loads - before.loads;
        }
    }

    cache.flush_all().await?;
    for held in &all {
        let is_fresh = held.entry.read(&cache).await? == held.answer;
        verify(is_fresh, format!("{:?} was not stale", held.entry))?;
    }
    let is_narrower = keys.values().all(|it| it.cleared <= it.by_table_in_site);
    verify(is_narrower, "entries stay cached between writes")?;
    cache.shutdown().await?;
    Ok((all.len(), keys))
}

async fn hold(cache: &Cache, groups: &[writes::Group]) -> Result<Vec<Held>> {
    let of_sites = groups.iter().flat_map(|group| {
        let entries = Entry::of_site(SiteId(group.sites[0]), &group.numbers);
        entries
            .into_iter()
            .map(|entry| (Some(group.sites[0]), entry))
    });
    let mut all = Vec::new();
    for (site, entry) in of_sites.chain([(None, Entry::Prices)]) {
        let before = cache.stats().keys;
        let answer = entry.read(cache).await?;
        let mut keys = before.iter().zip(cache.stats().keys);
        let loaded = keys.find(|(before, after)| before.loads < after.loads);
        let key = loaded.ok_or("an entry is listed twice")?.0.name;
        all.push(Held {
            entry,
            site,
            key,
            answer,
        });
    }
    Ok(all)
}

/// Gives the forum's tables in which it changed a row. A write that breaks a constraint changes none.
async fn write(pool: &PgPool, sql: String) -> Result<Vec<String>> {
    let counts = async |connection: &mut PgConnection| {
        let sql = "select relname::text, n_tup_ins + n_tup_upd + n_tup_del
            from pg_stat_xact_user_tables where relname not like 'cache%' order by 1";
        sqlx::query_as::<_, (String, i64)>(sql)
            .fetch_all(connection)
            .await
    };
    let mut transaction = pool.begin().await?;
    let before = counts(&mut transaction).await?;
    if let Err(error) = sqlx::raw_sql(AssertSqlSafe(sql))
        .execute(&mut *transaction)
        .await
    {
        let refusal = error.as_database_error();
        return match refusal.is_some_and(|it| it.constraint().is_some()) {
            true => Ok(Vec::new()),
            false => Err(error.into()),
        };
    }
    let after = counts(&mut transaction).await?;
    transaction.commit().await?;
    let changed = after.into_iter().filter(|table| !before.contains(table));
    Ok(changed.map(|(name, _)| name).collect())
}
