//! Random migrations, beside a warm writer and a running relay. The table is declared, and a key
//! with `sql` reads it. No write may fail, and each must be invalidated or reported by `check`.
//!
//! `SEED` repeats a run, and `MIGRATIONS` sets its length.

use cache_harness::eventually_async;
use cache_outbox::Relay;
use fastrand::Rng;
use serde_json::Value;

use super::build::{Build, NOTHING, Source};
use crate::support::{Backend, Database, Probe, apply_by_client, dump, options, pick, run};

everywhere!(no_write_fails_or_goes_unnoticed);

const QUERY: &str = "select title from t where site_id = :site";
const DECLARED: &str = "[events.changed]\nids = ['site', 'topic']
    [tables.t]\ncolumns = { site = 'site_id', topic = 'id' }\nchanges = 'changed'";
/// The columns that the schema names, which come first among a [`Table`]'s.
const NAMED: [&str; 3] = ["site_id", "id", "title"];
const TYPES: [&str; 4] = ["BIGINT", "INTEGER", "VARCHAR(20)", "DECIMAL(12)"];

fn setting(name: &str) -> Option<u64> {
    Some(std::env::var(name).ok()?.parse().unwrap())
}

async fn no_write_fails_or_goes_unnoticed(db: Database) {
    let seed = setting("SEED").unwrap_or_else(|| fastrand::u64(..));
    println!("SEED={seed}");
    let mut random = Rng::with_seed(seed);
    db.sql("CREATE TABLE t (part BIGINT, site_id BIGINT, id BIGINT, title BIGINT)")
        .await;
    let source = Source::with(&db, &[("titles", &[], QUERY)], DECLARED).await;
    source.start(&db).await.outbox.install().await.unwrap();
    let mut service = Service::start(&source, db).await;
    let mut table = Table {
        columns: NAMED.map(|name| Some(name.to_owned())).into(),
        is_partitioned: false,
    };
    let (mut invalidated, mut reported) = (0, 0);
    for step in 0..setting("MIGRATIONS").unwrap_or(16) {
        match random.u8(..12) {
            _ if step == 0 => {}
            0 => {
                // It restores no trigger that names a missing column, whoever wrote it.
                if service.db.backend == Backend::MariaDb {
                    table.mend(&service).await;
                }
                service = service.restored(&source).await;
            }
            1..=3 => table.mend(&service).await,
            _ => table.migrate(&service.db, step, &mut random).await,
        }
        let site = random.u8(1..=3);
        for write in table.writes(site, &mut random) {
            match service.notices(&write, site).await {
                true => invalidated += 1,
                false => {
                    let drift = service.build.drift().await;
                    assert_ne!(drift, NOTHING, "`{write}` went unnoticed");
                    reported += 1;
                }
            }
        }
    }
    println!("{invalidated} writes were invalidated, and {reported} only reported");
    table.mend(&service).await;
    for write in table.writes(1, &mut random) {
        assert!(service.notices(&write, 1).await, "`{write}` went unnoticed");
    }
}

struct Service {
    db: Database,
    build: Build,
    /// One connection, which keeps its plans through every migration.
    writer: sqlx::AnyPool,
    sink: Probe,
    relay: Relay,
}

impl Service {
    async fn start(source: &Source, db: Database) -> Self {
        let (build, sink) = (source.start(&db).await, Probe::new());
        let relay = build.outbox.relay().sink(options("sink"), sink.clone());
        Self {
            relay: relay.start().await.unwrap(),
            writer: db.session("SELECT 1").await,
            db,
            build,
            sink,
        }
    }

    async fn restored(self, source: &Source) -> Self {
        println!("dump and restore");
        self.relay.shutdown().await;
        let copy = self.db.another().await;
        apply_by_client(&copy, &dump(&self.db));
        Self::start(source, copy).await
    }

    async fn drained(&self) {
        let waiting = "(SELECT seq FROM cache_outbox UNION ALL SELECT seq FROM cache_outbox_deliveries) waiting";
        eventually_async("the relay", async || self.db.count(waiting).await == 0).await;
    }

    /// Whether the write both clears the site's entry and raises an event that covers the site.
    async fn notices(&self, write: &str, site: u8) -> bool {
        self.drained().await;
        let (entry, heard) = (format!("titles {site}"), self.sink.calls().len());
        self.build.set_answer(&entry, vec!["before".to_owned()]);
        self.build.read(&entry).await;
        run(&self.writer, write).await;
        let after = vec![fastrand::u64(..).to_string()];
        self.build.set_answer(&entry, after.clone());
        self.drained().await;
        let covers = self.sink.messages()[heard..].iter().any(|message| {
            let payload: Value = serde_json::from_str(&message.payload).unwrap();
            payload["site"].is_null() || payload["site"] == site
        });
        covers && self.build.read(&entry).await.0 == after
    }
}

struct Table {
    /// The present name of each column but `part`, or none once it is dropped.
    columns: Vec<Option<String>>,
    is_partitioned: bool,
}

impl Table {
    async fn migrate(&mut self, db: &Database, step: u64, random: &mut Rng) {
        let (at, new) = (random.usize(..self.columns.len()), format!("c{step}"));
        let (kind, column) = (random.u8(..5), self.columns[at].clone());
        let migration = match (kind, column) {
            (0, Some(column)) => {
                self.columns[at] = Some(new.clone());
                format!("ALTER TABLE t RENAME COLUMN {column} TO {new}")
            }
            (1, Some(column)) if db.backend != Backend::Sqlite => {
                retype(db, &column, TYPES[random.usize(..TYPES.len())])
            }
            (2, Some(column)) => {
                let drop = format!("ALTER TABLE t DROP COLUMN {column}");
                println!("{drop}");
                match db.try_sql(&drop).await {
                    Ok(_) => self.columns[at] = None,
                    // It refuses the migration, and not the writes.
                    Err(_) if db.backend == Backend::Sqlite => {}
                    Err(error) => panic!("{error}"),
                }
                return;
            }
            (3, _) if db.backend != Backend::Sqlite && !self.is_partitioned => {
                self.is_partitioned = true;
                let attach = "ALTER TABLE t RENAME TO former; CREATE TABLE t (LIKE former) PARTITION BY LIST (part);
                    ALTER TABLE t ATTACH PARTITION former DEFAULT; CREATE TABLE one PARTITION OF t FOR VALUES IN (1)";
                pick(
                    db,
                    [
                        attach,
                        "ALTER TABLE t PARTITION BY HASH (part) PARTITIONS 2",
                        "",
                    ],
                )
                .to_owned()
            }
            _ => {
                self.columns.push(Some(new.clone()));
                format!("ALTER TABLE t ADD COLUMN {new} BIGINT")
            }
        };
        println!("{migration}");
        db.sql(&migration).await;
    }

    /// Gives the named columns their names and types back, and installs.
    async fn mend(&mut self, Service { db, build, .. }: &Service) {
        println!("mend and install");
        for (column, name) in self.columns.iter_mut().zip(NAMED) {
            match column.replace(name.to_owned()) {
                None => {
                    db.sql(&format!("ALTER TABLE t ADD COLUMN {name} BIGINT"))
                        .await
                }
                Some(old) if old == name => Vec::new(),
                Some(old) => {
                    db.sql(&format!("ALTER TABLE t RENAME COLUMN {old} TO {name}"))
                        .await
                }
            };
            if db.backend != Backend::Sqlite {
                db.sql(&retype(db, name, "BIGINT")).await;
            }
        }
        build.outbox.install().await.unwrap();
        assert_eq!(build.drift().await, NOTHING);
    }

    /// They insert, change and delete the table's only row.
    fn writes(&self, site: u8, random: &mut Rng) -> Vec<String> {
        let columns = Vec::from_iter(self.columns.iter().flatten().map(String::as_str));
        let values = format!(", '{site}'").repeat(columns.len());
        let insert = format!(
            "INSERT INTO t ({}) VALUES ({}{values})",
            [&["part"], &columns[..]].concat().join(", "),
            random.u8(..2)
        );
        let update = (self.columns[2].as_ref()).map(|title| format!("UPDATE t SET {title} = '9'"));
        let writes = [Some(insert), update, Some("DELETE FROM t".to_owned())];
        writes.into_iter().flatten().collect()
    }
}

fn retype(db: &Database, column: &str, to: &str) -> String {
    match db.backend {
        Backend::Postgres => {
            format!("ALTER TABLE t ALTER COLUMN {column} TYPE {to} USING {column}::{to}")
        }
        _ => format!("ALTER TABLE t MODIFY {column} {to}"),
    }
}
