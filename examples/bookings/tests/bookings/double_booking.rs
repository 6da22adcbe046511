//! The database, and not the cache, keeps two guests out of one bed.

use bookings::{Error, routes};
use cache_harness::Postgres;
use example_support::testing::Client;
use serde_json::json;
use tokio::task::JoinSet;

use crate::{loft, org, rentals, stay, text};

async fn a_stale_calendar_does_not_let_a_booking_through(database: Option<&str>) {
    let (app, _) = rentals(database).await;
    let nights = stay("2027-02-01", "2027-02-05");
    let looks_free = async || {
        let calendar = app.calendar(org(), loft(), nights).await.unwrap();
        calendar.iter().all(|night| night.free)
    };
    assert!(looks_free().await);

    // Plain SQL, with no relay to tell the cache. Not even it can book the same nights twice.
    let sql = "INSERT INTO bookings (org_id, property_id, guest, check_in, check_out)
               VALUES ($1::uuid, 1, 'guest-1', '2027-02-04', '2027-02-06')";
    let insert = || {
        sqlx::query(sql)
            .bind(org().to_string())
            .execute(app.db.pool())
    };
    insert().await.unwrap();
    let refusal = insert().await.unwrap_err().to_string();
    assert!(refusal.contains("no_double_booking"), "{refusal}");

    assert!(looks_free().await);
    let second = app.book(org(), loft(), text("guest-2"), nights).await;
    assert!(matches!(second, Err(Error::DoubleBooking)), "{second:?}");

    // One guest may arrive on the day that another leaves, and other properties are their own.
    for (property, nights) in [
        (1, stay("2027-02-01", "2027-02-04")),
        (1, stay("2027-02-06", "2027-02-07")),
        (2, nights),
    ] {
        app.book(org(), property.into(), text("guest-2"), nights)
            .await
            .unwrap();
    }
    let moved = sqlx::query("UPDATE bookings SET check_out = '2027-02-07' WHERE id = 1");
    let refusal = moved.execute(app.db.pool()).await.unwrap_err().to_string();
    assert!(refusal.contains("no_double_booking"), "{refusal}");
}

/// Two servers that share nothing but the database.
async fn one_of_many_concurrent_requests_wins(database: &str) {
    let mut servers = Vec::new();
    for _ in 0..2 {
        let (app, _) = rentals(Some(database)).await;
        servers.push(Client::of(routes::router(app)).await);
    }
    let path = format!("/orgs/{}/properties/3/bookings", org());
    let mut requests = JoinSet::new();
    for (day, server) in (10..22).zip(servers.iter().cycle()) {
        let (server, path) = (server.clone(), path.clone());
        let form = json!({ "guest": "guest-1", "check_in": format!("2027-03-{day}"), "check_out": "2027-03-25" });
        requests.spawn(async move { server.send("POST", &path, form).await.status });
    }
    let mut statuses = requests.join_all().await;
    statuses.sort_unstable();
    assert_eq!(statuses, [&[200][..], &[409; 11]].concat());
    assert_eq!(servers[0].get(&path).await.as_array().unwrap().len(), 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn sqlite_refuses_a_double_booking() {
    a_stale_calendar_does_not_let_a_booking_through(None).await;
    let directory = tempfile::tempdir().unwrap();
    let url = format!("sqlite://{}", directory.path().join("rentals.db").display());
    one_of_many_concurrent_requests_wins(&url).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn postgres_refuses_a_double_booking() {
    let postgres = Postgres::start();
    a_stale_calendar_does_not_let_a_booking_through(Some(&postgres.url())).await;
    one_of_many_concurrent_requests_wins(&postgres.url()).await;
}
