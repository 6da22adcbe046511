//! Events that triggers raise, on both databases.

use bookings::cache::{Cache, Event, events, keys};
use cache_harness::Postgres;
use example_support::relayed;

use crate::graph::listing;
use crate::{loft, org, rentals, stay, text};

async fn plain_sql_that_moves_a_booking_reloads_its_old_and_new_nights(database: Option<&str>) {
    let (app, store) = rentals(database).await;
    let relay = app.outbox.relay().start().await.unwrap();
    let free = async || {
        relayed(&app.outbox).await.unwrap();
        store.clear_record();
        let calendar = app.calendar(org(), loft(), stay("2027-02-01", "2027-02-05"));
        let calendar = calendar.await.unwrap();
        calendar.iter().map(|night| night.free).collect::<Vec<_>>()
    };
    let night = stay("2027-02-01", "2027-02-02");
    let booking = app.book(org(), loft(), text("guest-1"), night);
    booking.await.unwrap();
    assert_eq!(free().await, [false, true, true, true]);

    let sql = "UPDATE bookings SET check_in = '2027-02-03', check_out = '2027-02-04'";
    sqlx::query(sql).execute(app.db.pool()).await.unwrap();
    assert_eq!(free().await, [true, true, false, true]);
    assert_eq!(store.loads_of::<keys::Availability>().len(), 2);
    assert_eq!(relay.shutdown().await.delivered, 3);
}

/// Imports more than one statement takes, and gives the number of events.
async fn a_bulk_import_fills_in_cached_absences(database: Option<&str>) -> u64 {
    let (app, store) = rentals(database).await;
    let (org, next) = (org(), 5.into());
    assert!(app.cache.property(&org, &next).await.unwrap().is_none());
    let listings = (0..1001).map(|n| listing(&format!("Flat {n}"), n));
    let ids = app.import(org, listings.collect()).await.unwrap();

    let mut raised = store.events::<Cache>();
    raised.dedup();
    assert_eq!(raised, [Event::from(events::PropertiesImported { org })]);
    assert!(app.cache.property(&org, &next).await.unwrap().is_some());
    assert_eq!(app.cache.properties(&org).await.unwrap().count(), 1004);
    for (at, name) in [(1, "Flat 1"), (1000, "Flat 1000")] {
        let property = app.cache.property(&org, &ids[at]).await.unwrap();
        assert_eq!(property.as_ref().unwrap().name, name);
    }
    app.outbox.status().await.unwrap().waiting.pending
}

#[tokio::test]
async fn sqlite_raises_events_for_each_row() {
    plain_sql_that_moves_a_booking_reloads_its_old_and_new_nights(None).await;
    assert_eq!(a_bulk_import_fills_in_cached_absences(None).await, 1001);
}

#[tokio::test]
async fn postgres_raises_events_for_each_statement() {
    let postgres = Postgres::start();
    let [first, second] = [(); 2].map(|()| postgres.create_database());
    plain_sql_that_moves_a_booking_reloads_its_old_and_new_nights(Some(&first)).await;
    let events = a_bulk_import_fills_in_cached_absences(Some(&second)).await;
    assert_eq!(events, 2);
}
