//! How fast one relay works off changed rows whose tenant is none, one or two joins away.
//!
//! Three tables take turns. A round updates all rows of one but the last, and times a relay with
//! default settings until the outbox is empty. No two rows share a join value, so no lookup is saved.
//! PostgreSQL does not sync its commits here, which leaves the lookups a larger share of the time.

use std::time::Instant;

use cache_harness::{Postgres, Redis};
use cache_outbox::Outbox;
use sqlx::{AssertSqlSafe, PgPool};

use self::cache::{Cache, ItemId, OrgId};
use crate::bench::{Bench, Group};
use crate::report::{self, Target, Unit};
use crate::rounds::{Contender, alternate};
use crate::{Result, verify};

mod cache {
    cache_runtime::schema!(pub(crate) "lookups.toml");
}

pub const GROUP: Group = Group {
    name: "lookups",
    about: "The relay's events per second for keys with `sql`",
    run,
};

const ORGS: i64 = 100;

#[derive(Clone, Copy)]
enum Table {
    Direct,
    Near,
    Far,
}

impl Table {
    fn name(self) -> &'static str {
        ["direct", "near", "far"][self as usize]
    }
}

#[derive(Clone)]
struct App {
    pool: PgPool,
    cache: Cache,
    outbox: Outbox<sqlx::Postgres>,
    /// The number of rows that a round changes.
    rows: i64,
}

fn run(bench: &Bench) -> Result {
    let (postgres, redis) = (Postgres::start(), Redis::start());
    let rows = bench.pick(10_000, 200);
    postgres.sql(&postgres.url(), &tables(rows));
    let app = &bench.block_on(App::start(bench, &postgres, &redis, rows))?;
    let contenders = [
        ("no lookup", Table::Direct),
        ("one lookup", Table::Near),
        ("two lookups", Table::Far),
    ];
    let contender =
        |(name, table)| Contender::new(name, move || bench.task(app.clone().round(table)));
    let all = alternate(bench.pick(9, 1), contenders.map(contender).into())?;

    let work = format!("{rows} changed rows");
    for series in &all {
        report::figure(&work, series.name, Unit::PerSecond, &series.rounds, None);
    }
    for series in &all[1..] {
        let pairs = series.rounds.iter().zip(&all[0].rounds);
        let ratios = Vec::from_iter(pairs.map(|(with, without)| with / without));
        let of = format!("{} ÷ none", series.name);
        report::figure(&work, &of, Unit::Times, &ratios, Some(Target::AtLeast(0.5)));
    }
    Ok(bench.block_on(app.cache.shutdown())?)
}

fn tables(rows: i64) -> String {
    let each = format!("from generate_series(0, {rows}) n");
    let stock = [Table::Direct, Table::Near, Table::Far].map(|table| {
        let name = table.name();
        format!(
            "create table {name} (item bigint primary key, org bigint, place bigint, amount bigint);
             insert into {name} select n, n % {ORGS}, n, 0 {each};"
        )
    });
    format!(
        "create table shelves (shelf bigint primary key, org bigint);
         create table boxes (box bigint primary key, shelf bigint);
         create index on boxes (shelf);
         insert into shelves select n, n % {ORGS} {each};
         insert into boxes select n, n {each};
         {} analyze",
        stock.concat()
    )
}

impl App {
    async fn start(bench: &Bench, postgres: &Postgres, redis: &Redis, rows: i64) -> Result<Self> {
        let pool = PgPool::connect(&postgres.url()).await?;
        let cache = Cache::builder(pool.clone()).redis(bench.redis_config(&redis.url()));
        let cache = cache.build().await?;
        let outbox = Outbox::new(pool.clone(), cache.handle());
        outbox.install().await?;
        outbox.relay().run_once().await?;
        Ok(Self {
            pool,
            cache,
            outbox,
            rows,
        })
    }

    async fn round(self, table: Table) -> Result<f64> {
        let (name, rows) = (table.name(), self.rows);
        // Both are of one tenant, and only the first is changed.
        let before = self.amount(table, 0).await?;
        self.amount(table, rows).await?;
        let update = format!("update {name} set amount = amount + 1 where item < {rows}");
        // Every round starts from tables without dead rows, and with statistics.
        for sql in [update, "vacuum analyze".to_owned()] {
            sqlx::raw_sql(AssertSqlSafe(sql))
                .execute(&self.pool)
                .await?;
        }

        let start = Instant::now();
        let events = self.outbox.relay().run_once().await?.delivered;
        let rate = events as f64 / start.elapsed().as_secs_f64();

        verify(
            events == rows as u64,
            format!("each row is one event: {events}"),
        )?;
        let loads = || self.cache.stats().key(name).map(|key| key.loads);
        let loaded = loads();
        self.amount(table, rows).await?;
        verify(loads() == loaded, "no lookup was widened")?;
        verify(
            self.amount(table, 0).await? == before + 1,
            "the change is seen",
        )?;
        Ok(rate)
    }

    async fn amount(&self, table: Table, item: i64) -> Result<i64> {
        let (org, item) = (&OrgId(item % ORGS), &ItemId(item));
        Ok(match table {
            Table::Direct => *self.cache.direct(org, item).await?,
            Table::Near => *self.cache.near(org, item).await?,
            Table::Far => *self.cache.far(org, item).await?,
        })
    }
}
