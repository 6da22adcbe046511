//! The rentals' tests.

mod calendar;
mod double_booking;
mod graph;
mod http;
mod operations;
mod outbox;
mod tour;

use bookings::cache::{OrgId, PropertyId, UserId};
use bookings::{Rentals, SETUP, Stay};
use cache_runtime::Uuid;
use cache_runtime::testing::TestStore;
use example_support::{Db, Text};

/// Has the properties 1 and 2 in Lisbon, and 3 in Porto.
fn org() -> OrgId {
    Uuid::from_u128(0xa1).into()
}

/// Has the property 4 in Lisbon.
fn other_org() -> OrgId {
    Uuid::from_u128(0xa2).into()
}

fn loft() -> PropertyId {
    1.into()
}

fn user() -> UserId {
    Uuid::from_u128(0xb1).into()
}

fn stay(check_in: &str, check_out: &str) -> Stay {
    Stay::new(check_in.parse().unwrap(), check_out.parse().unwrap()).unwrap()
}

fn text(text: &str) -> Text {
    text.to_owned().try_into().unwrap()
}

async fn rentals(database: Option<&str>) -> (Rentals, TestStore) {
    let (db, store) = (Db::open(database, &SETUP).await.unwrap(), TestStore::new());
    let app = Rentals::new(db, |cache| cache.test_store(&store)).await;
    (app.unwrap(), store)
}
