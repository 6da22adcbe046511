//! Columns and id types that do not hold or compare an id as the cache does.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use cache_outbox::Outbox;
use cache_runtime::BoxError;

use super::kit::*;

mod cache {
    cache_runtime::schema!("tests/outbox/triggers/types.toml");
}

on_databases!(ids_from_triggers_go_through_their_type: any_sqlite);
everywhere!(a_column_that_compares_loosely_is_reported);
on_databases!(a_watched_column_that_triggers_cannot_read_is_refused: any_postgres);
on_databases!(a_column_that_cannot_hold_its_id_is_refused: any_postgres, any_mariadb);

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Login(String);

impl From<String> for Login {
    fn from(text: String) -> Self {
        Self(text.to_lowercase())
    }
}

impl From<Login> for String {
    fn from(login: Login) -> Self {
        login.0
    }
}

#[derive(Default)]
struct Loads(AtomicU64);

impl cache::RoleProvider for Loads {
    async fn role(&self, _: &Login) -> Result<u64, BoxError> {
        Ok(self.0.fetch_add(1, SeqCst))
    }
}

impl cache::PostsProvider for Loads {
    async fn posts(&self, _: &Login) -> Result<u64, BoxError> {
        Ok(self.0.fetch_add(1, SeqCst))
    }
}

async fn ids_from_triggers_go_through_their_type(db: Database) {
    db.sql("CREATE TABLE users (login TEXT COLLATE NOCASE); CREATE TABLE posts (author TEXT)")
        .await;
    let cache = cache::Cache::builder(Loads::default())
        .build()
        .await
        .unwrap();
    let outbox = Outbox::new(db.pool.clone(), &cache);
    outbox.install().await.unwrap();
    outbox.relay().run_once().await.unwrap();
    assert_eq!(outbox.check().await.unwrap(), []);
    let read = async |login: &str| {
        let login = Login::from(login.to_owned());
        [
            *cache.role(&login).await.unwrap(),
            *cache.posts(&login).await.unwrap(),
        ]
    };
    let writes = "INSERT INTO users VALUES ('MixedCase'); INSERT INTO posts VALUES ('MixedCase')";
    for by_relay in [true, false] {
        let (old, other) = (read("mixedcase").await, read("other").await);
        if by_relay {
            db.sql(writes).await;
            outbox.relay().run_once().await.unwrap();
        } else {
            let mut transaction = outbox.begin().await.unwrap();
            sqlx::raw_sql(writes)
                .execute(&mut **transaction)
                .await
                .unwrap();
            transaction.commit().await.unwrap();
        }
        let new = read("mixedcase").await;
        assert!(new[0] != old[0] && new[1] != old[1], "{old:?} {new:?}");
        assert_eq!(read("other").await, other);
    }
}

async fn a_column_that_compares_loosely_is_reported(db: Database) {
    let loose = [
        "CREATE EXTENSION citext; CREATE TABLE users (login CITEXT, exact TEXT)",
        "CREATE TABLE users (login TEXT COLLATE utf8mb4_general_ci, exact TEXT COLLATE utf8mb4_bin)",
        "CREATE TABLE users (login TEXT COLLATE NOCASE, exact TEXT)",
    ];
    db.sql(pick(&db, loose)).await;
    let tables = "[tables.users]\ncolumns = { slug = 'login' }\nchanges = 'slug'";
    let [report] = set_up(&db, tables, Way::Install)
        .await
        .drift()
        .await
        .try_into()
        .unwrap();
    for part in ["`login` of `users`", "give the id `slug` a `type`"] {
        assert!(report.contains(part), "{report}");
    }
    let exact = set_up(&db, &tables.replace("login", "exact"), Way::Install).await;
    assert_eq!(exact.drift().await, NOTHING);
}

async fn a_column_that_cannot_hold_its_id_is_refused(db: Database) {
    let many = pick(&db, ["TEXT[]", "SET('a', 'b')", ""]);
    for (column, id) in [
        (many, "slug"),
        ("BIGINT", "key"),
        ("DATE", "item"),
        ("BIGINT", "day"),
    ] {
        db.sql(&format!(
            "DROP TABLE IF EXISTS t; CREATE TABLE t (a {column})"
        ))
        .await;
        let tables = format!("[tables.t]\ncolumns = {{ {id} = 'a' }}\nchanges = '{id}'");
        let app = App::new(&db, &tables).await;
        let error = app.outbox.install().await.unwrap_err().to_string();
        assert!(
            error.contains(&format!("which cannot hold the id `{id}`")),
            "{error}"
        );
        assert!(app.drift().await.contains(&error));
    }
}

async fn a_watched_column_that_triggers_cannot_read_is_refused(db: Database) {
    let kind = crate::support::generated_kind(&db).await;
    db.sql(&format!(
        "CREATE TABLE t (a INT, n INT, twice INT GENERATED ALWAYS AS (n * 2) {kind});
         INSERT INTO t VALUES (1, 1)"
    ))
    .await;
    let unwatched = "[tables.t]\ncolumns = { item = 'a' }\nchanges = 'item'";
    let watched = format!("{unwatched}\nwatch = ['twice']");
    let mut tables = &*watched;
    if kind == "VIRTUAL" {
        let app = App::new(&db, tables).await;
        let error = app.outbox.install().await.unwrap_err().to_string();
        assert!(error.contains("the virtual column `twice`"), "{error}");
        assert!(app.drift().await.contains(&error));
        tables = unwatched;
    }
    set_up(&db, tables, Way::Install).await;
    assert_eq!(raised(&db, "UPDATE t SET n = 2").await.len(), 1);
}
