//! The providers that `driver = "sqlx"` generates. The three schemas differ only in their `database`.

use std::collections::HashMap;
use std::error::Error as _;

use cache_outbox::{Entry, Outbox, PoolProvider};
use cache_runtime::{BoxError, Date, Error, Uuid};

use crate::support::{Db, TestDb, pick};

const ORG: Uuid = Uuid::from_u128(0xa1);
const OTHER_ORG: Uuid = Uuid::from_u128(0xb2);
const DAY: Date = Date::constant(1999, 2, 1);

/// Gives an organisation four items. `note` is the first one's note.
async fn fill<DB: Db>(db: &TestDb<DB>, org: Uuid, note: &str) {
    let (text, bytes) = (format!("'{org}'"), format!("X'{}'", org.simple()));
    let (uuid, org) = pick(
        db,
        [
            ("UUID", text),
            ("BINARY(16)", bytes.clone()),
            ("BLOB", bytes),
        ],
    );
    db.sql(&format!(
        "CREATE TABLE items (id BIGINT, org {uuid}, day DATE, sold BOOLEAN, kind VARCHAR(9), note VARCHAR(9));
         INSERT INTO items VALUES (1, {org}, '1999-02-01', true, 'it''s', '{note}'),
           (2, {org}, '1999-02-02', true, 'cup', NULL), (3, {org}, '1999-02-01', false, 'cup', 'third'),
           (4, {org}, '1999-02-01', false, 'cup', NULL)"
    ))
    .await;
}

#[track_caller]
fn assert_fails<T>(result: Result<T, Error>, expected: &str) {
    let cause = result.err().unwrap().source().unwrap().to_string();
    assert!(cause.contains(expected), "{cause}");
}

macro_rules! tests {
    ($module:ident, $database:ty, $schema:literal) => {
        mod $module {
            use super::*;

            cache_runtime::schema!($schema);

            async fn start() -> (TestDb<$database>, Cache) {
                let db = TestDb::$module().await;
                fill(&db, ORG, "first").await;
                let cache = Cache::builder(db.pool.clone()).build().await.unwrap();
                (db, cache)
            }

            #[tokio::test]
            async fn each_form_of_id_is_bound_and_found_by_the_triggers() {
                let (db, cache) = start().await;
                let outbox = Outbox::new(db.pool.clone(), &cache);
                outbox.install().await.unwrap();
                let stocked = async |day: Option<Date>, sold, kind: Option<&str>| {
                    let ids = (
                        OrgId(ORG),
                        day.map(DayId),
                        SoldId(sold),
                        kind.map(KindId::from),
                    );
                    let items = cache.get::<keys::Stocked>(&ids).await.unwrap();
                    Vec::from_iter(items.iter().map(|(id, _)| *id))
                };
                assert_eq!(stocked(None, true, None).await, [1, 2]);
                assert_eq!(stocked(Some(DAY), true, None).await, [1]);
                assert_eq!(stocked(None, true, Some("it's")).await, [1]);
                assert_eq!(stocked(None, true, Some("~")).await, [0; 0]);
                assert_eq!(stocked(Some(DAY), false, Some("cup")).await, [3, 4]);

                db.sql("UPDATE items SET sold = true WHERE id = 3").await;
                assert_eq!(stocked(None, true, None).await, [1, 2], "it is cached");
                outbox.relay().run_once().await.unwrap();
                assert_eq!(stocked(None, true, None).await, [1, 2, 3]);
                assert_eq!(stocked(Some(DAY), true, None).await, [1, 3]);
                assert_eq!(stocked(Some(DAY), false, Some("cup")).await, [4]);
            }

            #[tokio::test]
            async fn rows_take_the_shape_of_the_accessor() {
                let (_db, cache) = start().await;
                let org = OrgId(ORG);
                let note = async |item| (*cache.note(&org, &ItemId(item)).await.unwrap()).clone();
                assert_eq!(
                    [note(1).await, note(2).await, note(9).await],
                    [Some("first".into()), None, None]
                );
                assert_eq!(*cache.of_kind(&org, &"it's".into()).await.unwrap(), (1,));
                let sold = cache.by_kind(&org, &SoldId(true)).await.unwrap();
                assert_eq!(
                    *sold.all(),
                    HashMap::from([("it's".into(), 1), ("cup".into(), 2)])
                );
                assert_eq!(
                    cache.all_by_kind(&org).await.unwrap().all()["cup"],
                    [4, 3, 2]
                );
            }

            #[tokio::test]
            async fn rows_that_do_not_fit_the_accessor_are_an_error() {
                let (_db, cache) = start().await;
                let org = OrgId(ORG);
                assert_fails(cache.of_kind(&org, &"plate".into()).await, "gave no row");
                assert_fails(cache.of_kind(&org, &"cup".into()).await, "gave 3 rows");
                assert_fails(
                    cache.by_kind(&org, &SoldId(false)).await,
                    "same first column",
                );
            }

            struct Shards([sqlx::Pool<$database>; 2]);

            impl PoolProvider<Cache> for Shards {
                type Database = $database;

                async fn pool(
                    &self,
                    entry: &Entry<'_, Cache>,
                ) -> Result<sqlx::Pool<$database>, BoxError> {
                    Ok(self.0[usize::from(entry.id() == Some(OrgId(OTHER_ORG)))].clone())
                }
            }

            #[tokio::test]
            async fn a_batch_gives_each_entry_its_own_rows_from_its_own_pool() {
                let (db, _) = start().await;
                let other = db.another().await;
                fill(&other, OTHER_ORG, "other").await;
                let shards = Shards([db.pool.clone(), other.pool.clone()]);

                // More entries than one statement takes.
                let items = (0..250).rev().map(ItemId);
                let ids = items.flat_map(|item| [ORG, OTHER_ORG].map(|org| (OrgId(org), item)));
                let notes = shards.note_batch(&Vec::from_iter(ids)).await.unwrap();
                let found = notes
                    .iter()
                    .enumerate()
                    .filter_map(|(at, it)| Some((at, it.as_deref()?)));
                let expected = [
                    (492, "third"),
                    (493, "third"),
                    (496, "first"),
                    (497, "other"),
                ];
                assert_eq!(
                    (notes.len(), Vec::from_iter(found)),
                    (500, expected.to_vec())
                );

                let ids = [Uuid::nil(), ORG].map(|org| (OrgId(org), SoldId(true)));
                let maps = shards.by_kind_batch(&ids).await.unwrap();
                assert_eq!((maps[0].len(), maps[1]["cup"]), (0, 2));
            }
        }
    };
}
tests!(
    postgres,
    sqlx::Postgres,
    "tests/outbox/providers/postgres.toml"
);
tests!(mariadb, sqlx::MySql, "tests/outbox/providers/mysql.toml");
tests!(sqlite, sqlx::Sqlite, "tests/outbox/providers/sqlite.toml");
