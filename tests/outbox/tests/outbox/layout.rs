//! The outbox's own tables.

use crate::support::{Db, TestDb};

on_every_database!(any: a_new_database_has_no_outbox);

async fn a_new_database_has_no_outbox<DB: Db>(db: TestDb<DB>) {
    assert_eq!(db.count("(SELECT 1 AS one) t").await, 1);
    assert!(db.try_sql("SELECT 1 FROM cache_outbox").await.is_err());
}
