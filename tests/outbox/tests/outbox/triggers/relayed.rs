//! From plain SQL, through a trigger and a relay, to a fresh read.

use std::sync::Arc;

use cache_outbox::{Drift, Outbox};
use cache_runtime::BoxError;
use cache_runtime::testing::TestStore;

use crate::support::{Backend, Db, TestDb};

mod cache {
    cache_runtime::schema!("tests/outbox/triggers/relayed.toml");
}
use cache::{Cache, OrgId};

on_every_database!(
    moving_a_row_to_another_tenant_invalidates_both,
    emptying_a_table_invalidates_every_tenant,
    a_backfill_invalidates_what_was_written_before_the_triggers,
);

struct Source<DB: Db>(Arc<TestDb<DB>>);

impl<DB: Db> cache::StockProvider for Source<DB> {
    async fn stock(&self, org: &OrgId) -> Result<u64, BoxError> {
        Ok(self.0.count(&format!("items WHERE org_id = '{org}'")).await)
    }
}

struct Shop<DB: Db> {
    db: Arc<TestDb<DB>>,
    store: TestStore,
    cache: Cache,
    outbox: Outbox<DB>,
}

impl<DB: Db> Shop<DB> {
    /// Three tenants whose stock is cached, and no triggers yet.
    async fn open(db: TestDb<DB>) -> Self {
        db.sql(
            "CREATE TABLE items (id BIGINT, org_id TEXT);
             INSERT INTO items VALUES (1, 'a'), (2, 'a'), (3, 'b'), (4, 'c')",
        )
        .await;
        let (db, store) = (Arc::new(db), TestStore::new());
        let cache = Cache::builder(Source(db.clone())).test_store(&store);
        let cache = cache.build().await.unwrap();
        let outbox = Outbox::new(db.pool.clone(), &cache);
        let shop = Self {
            db,
            store,
            cache,
            outbox,
        };
        assert_eq!(shop.stock().await, [2, 1, 1]);
        shop
    }

    async fn stock(&self) -> Vec<u64> {
        let mut stock = Vec::new();
        for org in ["a", "b", "c"] {
            stock.push(*self.cache.stock(&org.parse().unwrap()).await.unwrap());
        }
        stock
    }

    async fn relay(&self) {
        self.outbox.relay().run_once().await.unwrap();
    }
}

async fn moving_a_row_to_another_tenant_invalidates_both<DB: Db>(db: TestDb<DB>) {
    let shop = Shop::open(db).await;
    shop.outbox.install().await.unwrap();
    shop.db
        .sql("UPDATE items SET org_id = 'b' WHERE id = 1")
        .await;
    assert_eq!(shop.stock().await, [2, 1, 1]);
    shop.relay().await;
    assert_eq!(shop.stock().await, [1, 2, 1]);
    assert_eq!(
        shop.store.loads().len(),
        5,
        "the third tenant is not loaded again"
    );
}

async fn emptying_a_table_invalidates_every_tenant<DB: Db>(db: TestDb<DB>) {
    let shop = Shop::open(db).await;
    shop.outbox.install().await.unwrap();
    match shop.db.backend {
        Backend::Postgres => shop.db.sql("TRUNCATE items").await,
        Backend::Sqlite => shop.db.sql("DELETE FROM items").await,
        // The documented limit, and its remedy: the event with null ids, by hand.
        Backend::MariaDb => {
            shop.db.sql("TRUNCATE items").await;
            assert_eq!(shop.db.count("cache_outbox").await, 0);
            let raise = r#"INSERT INTO cache_outbox (type, payload) VALUES ('item.changed', '{"org": null}')"#;
            shop.db.sql(raise).await
        }
    };
    assert_eq!(shop.stock().await, [2, 1, 1]);
    shop.relay().await;
    assert_eq!(shop.stock().await, [0, 0, 0]);
}

async fn a_backfill_invalidates_what_was_written_before_the_triggers<DB: Db>(db: TestDb<DB>) {
    let shop = Shop::open(db).await;
    shop.db.sql("INSERT INTO items VALUES (5, 'c')").await;
    shop.outbox.install().await.unwrap();
    let mut drift = shop.outbox.check().await.unwrap();
    // MySQL's text ignores case.
    drift.retain(|drift| !matches!(drift, Drift::Loose { .. }));
    assert_eq!(drift, []);
    assert_eq!(shop.outbox.backfill("items", drop).await.unwrap(), 3);
    shop.relay().await;
    assert_eq!(shop.stock().await, [2, 1, 2]);
}
