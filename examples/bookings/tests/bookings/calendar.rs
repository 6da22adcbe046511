//! Ranges and batches.

use bookings::cache::{AvailabilityProvider, DayId, keys};
use bookings::providers::Providers;
use bookings::{Rentals, SETUP, Stay};
use cache_harness::{Links, Proxy, Redis, eventually_async};
use example_support::{Db, Loads};

use crate::{loft, org, other_org, rentals, stay, text};

fn year() -> Stay {
    stay("2027-01-01", "2028-01-01")
}

fn february(day: u8) -> DayId {
    format!("2027-02-{day:02}").parse().unwrap()
}

#[tokio::test]
async fn a_booking_reloads_four_days_of_one_property_of_one_tenant() {
    let (app, store) = rentals(None).await;
    // The other tenant's entries differ from the booked ones in nothing but the tenant.
    let calendars = [(org(), loft()), (org(), 2.into()), (other_org(), loft())];
    let nights = stay("2027-01-25", "2027-02-12");
    let ids: Vec<_> = calendars
        .iter()
        .flat_map(|&(org, property)| nights.nights().map(move |day| (org, property, day)))
        .collect();
    let taken = async || {
        store.clear_record();
        let free = app
            .cache
            .get_many::<keys::Availability>(&ids)
            .await
            .unwrap();
        let taken = ids.iter().zip(free).filter(|(_, free)| !**free);
        taken.map(|(ids, _)| *ids).collect::<Vec<_>>()
    };
    assert_eq!(taken().await, []);

    let four = [1, 2, 3, 4].map(|day| (org(), loft(), february(day)));
    let booked = stay("2027-02-01", "2027-02-05");
    let id = app.book(org(), loft(), text("guest-1"), booked).await;
    assert_eq!(taken().await, four);
    assert_eq!(store.loads_of::<keys::Availability>(), four);

    app.cancel(org(), loft(), id.unwrap()).await.unwrap();
    assert_eq!(taken().await, []);
    assert_eq!(store.loads_of::<keys::Availability>(), four);
}

#[tokio::test]
async fn a_year_is_one_provider_call_and_then_one_round_trip() {
    let (redis, db) = (Redis::start(), Db::open(None, &SETUP).await.unwrap());
    let proxy = Proxy::start(&redis);
    let first = Rentals::new(db.clone(), |cache| cache.redis(redis.url()))
        .await
        .unwrap();

    let loads = Loads::of(&first.cache);
    assert_eq!(
        first.calendar(org(), loft(), year()).await.unwrap().len(),
        365
    );
    assert_eq!(
        loads.take(),
        "loaded availability (365 entries in 1 call), property"
    );

    let ids: Vec<_> = year().nights().map(|day| (org(), loft(), day)).collect();
    // A heartbeat can fall within a count, so a new process may have to try again.
    eventually_async("a year in one round trip", async || {
        // With tracking, the first read would also start a far quicker heartbeat.
        let redis = cache_runtime::RedisConfig::from(proxy.url()).tracking(false);
        let second = Rentals::new(db.clone(), |cache| cache.redis(redis));
        let second = second.await.unwrap();
        let loads = Loads::of(&second.cache);
        proxy.reset_traffic();
        let free = second.cache.get_many::<keys::Availability>(&ids).await;
        let round_trips = proxy.traffic(Links::Commands).round_trips;
        assert_eq!(free.unwrap().len(), 365);
        assert_eq!(loads.take(), "hit");
        second.cache.shutdown().await.unwrap();
        round_trips == 1
    })
    .await;
}

#[tokio::test]
async fn the_batch_provider_agrees_with_the_single_one_in_any_order() {
    let (app, _) = rentals(None).await;
    for (property, nights) in [
        (1, stay("2027-02-02", "2027-02-04")),
        (2, stay("2027-02-04", "2027-02-09")),
    ] {
        app.book(org(), property.into(), text("guest-1"), nights)
            .await
            .unwrap();
    }
    let providers = Providers { db: app.db };
    let asked = [(1, 4), (2, 4), (1, 1), (2, 3), (1, 3), (1, 2), (2, 9)];
    let expected = [true, false, true, true, false, false, true];
    let ids = asked.map(|(property, day)| (org(), property.into(), february(day)));
    assert_eq!(providers.availability_batch(&ids).await.unwrap(), expected);
    for ((org, property, day), free) in ids.iter().zip(expected) {
        assert_eq!(
            providers.availability(org, property, day).await.unwrap(),
            free
        );
    }
}
