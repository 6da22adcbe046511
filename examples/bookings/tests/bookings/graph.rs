//! Exactly which entries each write makes the cache load again.

use std::time::Duration;

use bookings::Rentals;
use bookings::cache::{Cache, SessionId, UserId, keys};
use bookings::model::{Booking, Listing};
use cache_harness::Postgres;
use cache_runtime::Uuid;
use cache_runtime::testing::{TestStore, accessor, find_stale};
use example_support::testing::{assert_cache_follows, assert_reads_are_declared, skip};

use crate::{loft, org, other_org, rentals, stay, text, user};

const HOUR: Duration = Duration::from_hours(1);

/// A warm cache with entries on both sides of every edge.
struct World {
    app: Rentals,
    store: TestStore,
    sessions: Vec<(UserId, SessionId)>,
}

impl World {
    async fn new() -> Self {
        let world = Self::cold(None).await;
        world.reloads().await;
        world.assert_reloads(&[]).await;
        world
    }

    async fn cold(database: Option<&str>) -> Self {
        let (app, store) = rentals(database).await;
        let mut sessions = Vec::new();
        for user in [user(), user(), Uuid::from_u128(0xb2).into()] {
            sessions.push((user, app.log_in(user, HOUR).await.unwrap()));
        }
        Self {
            app,
            store,
            sessions,
        }
    }

    /// Reads everything, and names what had to be loaded: `price 1 2027-02-01`.
    async fn reloads(&self) -> Vec<String> {
        let cache = &self.app.cache;
        self.store.clear_record();
        for org in [org(), other_org()] {
            cache.properties(&org).await.unwrap();
            for city in ["lisbon", "porto"] {
                cache.cheapest(&org, &city.into()).await.unwrap();
            }
        }
        for (org, property) in [(org(), 1), (org(), 2), (other_org(), 4)] {
            let (property, nights) = (property.into(), stay("2027-02-01", "2027-02-03"));
            self.app.calendar(org, property, nights).await.unwrap();
            self.app.quote(org, property, nights).await.unwrap();
            cache.bookings(&org, &property).await.unwrap();
        }
        for (user, session) in &self.sessions {
            cache.profile(user).await.unwrap();
            cache.session(user, session).await.unwrap();
        }
        // The first tenant and user go unnamed, so a load for any other stands out.
        let usual = [org().to_string(), user().to_string()];
        let loads = self.store.loads().into_iter().map(|load| {
            let ids = load.ids.into_iter().filter(|(_, id)| !usual.contains(id));
            ids.fold(load.key.to_owned(), |name, (_, id)| format!("{name} {id}"))
        });
        loads.collect()
    }

    async fn assert_reloads(&self, expected: &[&str]) {
        find_stale(&self.app.cache).await.unwrap().assert_fresh();
        let (mut reloads, mut expected) = (self.reloads().await, expected.to_vec());
        reloads.sort_unstable();
        expected.sort_unstable();
        assert_eq!(reloads, expected);
    }
}

pub fn listing(name: &str, cents: u32) -> Listing {
    Listing {
        name: text(name),
        city: text("lisbon"),
        cents,
    }
}

#[tokio::test]
async fn every_edge_reloads_its_entries_and_no_others() {
    let world = World::new().await;
    let (app, night) = (&world.app, stay("2027-02-02", "2027-02-03"));

    app.book(org(), loft(), text("guest-1"), night)
        .await
        .unwrap();
    world
        .assert_reloads(&["availability 1 2027-02-02", "bookings 1"])
        .await;

    app.add_photo(org(), loft(), text("loft.jpg"))
        .await
        .unwrap();
    world
        .assert_reloads(&["property 1", "cheapest lisbon"])
        .await;

    let prices = [
        "price 1 2027-02-01",
        "price 1 2027-02-02",
        "cheapest lisbon",
        "cheapest porto",
    ];
    app.add_pricing_rule(org(), loft(), night, 100)
        .await
        .unwrap();
    world.assert_reloads(&prices).await;

    let cascade = [
        "property 1",
        "properties",
        "bookings 1",
        "availability 1 2027-02-01",
        "availability 1 2027-02-02",
    ];
    app.update_property(org(), loft(), listing("Loft", 1))
        .await
        .unwrap();
    world
        .assert_reloads(&[&prices[..], &cascade].concat())
        .await;

    let imported = [
        "properties",
        "property 1",
        "property 2",
        "cheapest lisbon",
        "cheapest porto",
    ];
    app.import(org(), vec![listing("New", 1)]).await.unwrap();
    world.assert_reloads(&imported).await;

    app.rename(user(), text("renamed")).await.unwrap();
    world.assert_reloads(&["profile"]).await;

    let [first, second] = [0, 1].map(|at| format!("session {}", world.sessions[at].1));
    app.log_out(user(), world.sessions[0].1.clone())
        .await
        .unwrap();
    world.assert_reloads(&[&first]).await;

    // An ended session is not cached, so the first is looked up each time.
    app.password_changed(user()).await.unwrap();
    world.assert_reloads(&[&first, &second]).await;

    assert_eq!(world.store.unexercised_edges::<Cache>(), []);
}

#[tokio::test]
async fn each_provider_reads_only_what_its_key_declares() {
    let postgres = Postgres::start();
    for database in [None, Some(postgres.create_database())] {
        let world = World::cold(database.as_deref()).await;
        assert_reads_are_declared::<Cache>(&world.app.db, world.reloads()).await;
    }
}

/// A write to each table that has triggers. Some move a row into another list.
const WRITES: &[&str] = &[
    "UPDATE users SET name = 'renamed'",
    "INSERT INTO bookings (org_id, property_id, guest, check_in, check_out)
     SELECT org_id, id, 'guest-1', '2027-02-01', '2027-02-02' FROM properties WHERE id = 1",
    "UPDATE bookings SET property_id = 2",
    "INSERT INTO pricing_rules (org_id, property_id, check_in, check_out, cents)
     SELECT org_id, property_id, check_in, check_out, 100 FROM bookings",
    "UPDATE pricing_rules SET property_id = 1",
    "UPDATE properties SET city = 'porto', cents = 50 WHERE id = 2",
    "INSERT INTO properties (org_id, name, city, cents)
     SELECT org_id, 'Annexe', city, 1 FROM properties WHERE id = 4",
    "DELETE FROM properties WHERE id = 2",
];

#[tokio::test]
async fn plain_sql_leaves_nothing_stale() {
    let postgres = Postgres::start();
    for database in [None, Some(postgres.create_database())] {
        let world = World::cold(database.as_deref()).await;
        let Rentals { cache, outbox, db } = &world.app;
        for sql in WRITES {
            world.reloads().await;
            assert_cache_follows(cache, outbox, db, sql).await;
        }
    }
}

#[tokio::test]
async fn an_update_that_changes_nothing_emits_nothing() {
    let world = World::new().await;
    let same = listing("Harbour loft", 12000);
    assert!(
        !world
            .app
            .update_property(org(), loft(), same)
            .await
            .unwrap()
    );
    assert_eq!(world.store.invalidations(), []);
    world.assert_reloads(&[]).await;
}

#[tokio::test]
async fn a_logout_holds_on_another_process_at_once_even_without_notices() {
    let (app, store) = rentals(None).await;
    let other = Rentals::new(app.db.clone(), |cache| cache.test_store(&store))
        .await
        .unwrap();
    let session = app.log_in(user(), HOUR).await.unwrap();
    assert!(
        other
            .cache
            .session(&user(), &session)
            .await
            .unwrap()
            .is_some()
    );
    store.drop_notices(true);
    app.log_out(user(), session.clone()).await.unwrap();
    assert!(
        other
            .cache
            .session(&user(), &session)
            .await
            .unwrap()
            .is_none()
    );
}

#[tokio::test]
async fn a_session_is_cached_no_longer_than_it_lasts() {
    let (app, store) = rentals(None).await;
    let session = app.log_in(user(), HOUR).await.unwrap();
    for (minutes, loads) in [(0, 1), (45, 1), (15, 2)] {
        skip(Duration::from_mins(minutes)).await;
        app.cache.session(&user(), &session).await.unwrap();
        assert_eq!(store.loads_of::<keys::Session>().len(), loads);
    }
    let ended = app.log_in(user(), Duration::ZERO).await.unwrap();
    assert!(app.cache.session(&user(), &ended).await.unwrap().is_none());
}

#[test]
fn since_keeps_a_guest_who_leaves_that_day() {
    let booking = |id, check_out| {
        let nights = stay("2027-02-01", check_out).range();
        Booking {
            id,
            guest: "guest-1".to_owned(),
            check_in: nights.start,
            check_out: nights.end,
        }
    };
    let bookings =
        accessor::<keys::Bookings>(vec![booking(1, "2027-02-04"), booking(2, "2027-02-05")]);
    let kept = bookings.since("2027-02-05".parse().unwrap());
    assert_eq!(kept.map(|booking| booking.id).collect::<Vec<_>>(), [2]);
}
