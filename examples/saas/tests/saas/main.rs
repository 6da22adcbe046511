//! The helpdesk's tests.

mod alerts;
mod graph;
mod http;
mod kit;
mod operations;
mod outbox;
mod processes;
mod tour;

use cache_runtime::testing::TestStore;
use example_support::Db;
use saas::{Helpdesk, SETUP};

const PROGRAM: &str = env!("CARGO_BIN_EXE_saas");

const ORG_1: &str = "00000000-0000-0000-0000-0000000000a1";
const ORG_2: &str = "00000000-0000-0000-0000-0000000000a2";
const USER_1: &str = "00000000-0000-0000-0000-0000000000b1";
const USER_2: &str = "00000000-0000-0000-0000-0000000000b2";
const USER_3: &str = "00000000-0000-0000-0000-0000000000b3";
const DEVELOPER: &str = "00000000-0000-0000-0000-0000000000c1";
const NOBODY: &str = "00000000-0000-0000-0000-000000000000";

async fn helpdesk(database: Option<&str>) -> (Helpdesk, TestStore) {
    let (db, store) = (Db::open(database, &SETUP).await.unwrap(), TestStore::new());
    let desk = Helpdesk::new(db, |cache| cache.test_store(&store)).await;
    (desk.unwrap(), store)
}
