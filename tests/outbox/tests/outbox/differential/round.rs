//! One database with a few random queries, and a run of transactions on it.

use fastrand::Rng;
use sqlx::{AnyPool, AssertSqlSafe};

use super::key::Key;
use super::tables::{self, Writes};
use crate::queries::build::{Build, Query, Source};
use crate::support::{Database, pick};

const KEYS: [&str; 6] = ["k0", "k1", "k2", "k3", "k4", "k5"];
const STEPS: usize = 40;

#[derive(Debug, Default)]
pub struct Counts {
    pub queries: usize,
    pub transactions: usize,
    /// Entries that were read after a transaction.
    pub compared: usize,
    /// Of those, how many had been invalidated.
    pub cleared: usize,
    /// Of those, how many had a new answer.
    pub changed: usize,
}

pub struct Round {
    db: Database,
    /// The one connection that gives the database's answers.
    reader: AnyPool,
    seed: u64,
    rng: Rng,
    build: Build,
    keys: Vec<Key>,
    /// The transactions since the last relay.
    written: Vec<String>,
}

impl Round {
    pub async fn start(db: Database, seed: u64) -> Self {
        let (mut rng, backend) = (Rng::with_seed(seed), db.backend);
        db.sql(&tables::create(backend)).await;
        db.sql(
            &Writes {
                rng: &mut rng,
                backend,
            }
            .first_rows()
            .join(";\n"),
        )
        .await;

        // PostgreSQL would spend seconds compiling a query that runs in a millisecond.
        let settings = pick(&db, ["SET jit = off", "SELECT 1", "SELECT 1"]);
        let reader = db.session(settings).await;
        let mut keys = Vec::new();
        for _ in KEYS {
            keys.push(Key::random(&mut rng, &db, &reader).await);
        }
        let queries = KEYS.iter().zip(&keys);
        let queries: Vec<Query<'_>> = queries
            .map(|(name, key)| (*name, &key.params[..], &*key.sql))
            .collect();
        let build = Source::new(&db, &queries)
            .await
            .start(&db)
            .await
            .warm(&[])
            .await;
        Self {
            db,
            reader,
            seed,
            rng,
            build,
            keys,
            written: Vec::new(),
        }
    }

    pub async fn run(mut self, counts: &mut Counts) {
        self.compare(&mut Counts::default()).await;
        counts.queries += KEYS.len();
        for _ in 0..STEPS {
            self.written.clear();
            if self.rng.u32(..5) > 0 {
                // The outbox's `commit` needs no relay, and has none to help it.
                self.write(true).await;
                self.db.sql("DELETE FROM cache_outbox").await;
            } else {
                // A lookup may run after a later transaction has changed the rows that it passes.
                for _ in 0..self.rng.u32(1..=2) {
                    self.write(false).await;
                }
                self.build.relay().await;
            }
            counts.transactions += self.written.len();
            self.compare(counts).await;
        }
        self.build.cache.0.shutdown().await.unwrap();
        self.reader.close().await;
        self.db.pool.close().await;
    }

    /// Runs a random transaction, which is rolled back if it breaks a constraint.
    async fn write(&mut self, through_outbox: bool) {
        let (rng, backend) = (&mut self.rng, self.db.backend);
        let sql = Writes { rng, backend }.transaction().join(";\n");
        let statements = sqlx::raw_sql(AssertSqlSafe(sql.clone()));
        let outcome = if through_outbox {
            let mut transaction = self.build.outbox.begin().await.unwrap();
            let outcome = statements.execute(&mut **transaction).await;
            match outcome.is_ok() {
                true => drop(transaction.commit().await.unwrap()),
                false => transaction.rollback().await.unwrap(),
            }
            outcome
        } else {
            let mut transaction = self.db.pool.begin().await.unwrap();
            let outcome = statements.execute(&mut *transaction).await;
            match outcome.is_ok() {
                true => transaction.commit().await.unwrap(),
                false => transaction.rollback().await.unwrap(),
            }
            outcome
        };
        if let Err(error) = outcome {
            let text = error.to_string().to_lowercase();
            assert!(
                text.contains("constraint") || text.contains("duplicate"),
                "{sql}: {error}"
            );
        }
        self.written.push(sql);
    }

    /// Holds every entry against the database, which loads those that have been cleared.
    async fn compare(&self, counts: &mut Counts) {
        for (name, key) in KEYS.iter().zip(&self.keys) {
            for (ids, answer) in key.entries.iter().zip(key.answers(&self.reader).await) {
                let entry = format!("{name}{ids}");
                let before = self.build.set_answer(&entry, answer.clone());
                let (cached, was_loaded) = self.build.read_locally(&entry).await;
                assert!(
                    cached == answer,
                    "with SEED={}, the entry `{entry}` of\n{}\nis stale after\n{}\n\
                     cached: {cached:?}\nanswer: {answer:?}\nanswer before: {before:?}",
                    self.seed,
                    key.sql,
                    self.written.join("\nand then\n")
                );
                counts.compared += 1;
                counts.cleared += usize::from(was_loaded);
                counts.changed += usize::from(before != Some(answer));
            }
        }
    }
}
