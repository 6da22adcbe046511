//! The routes, over real connections.

use bookings::cache::Cache;
use cache_harness::Postgres;
use example_support::testing::Client;
use serde_json::json;

use crate::{org, other_org, rentals, user};

async fn writes_show_on_pages_that_were_cached(database: Option<&str>) {
    let client = Client::of(bookings::routes::router(rentals(database).await.0)).await;
    let all = format!("/orgs/{}/properties", org());
    let loft = format!("{all}/1");
    let cheapest = format!("/orgs/{}/cheapest/lisbon", org());
    let [calendar, quote] = ["calendar", "quote"]
        .map(|page| format!("{loft}/{page}?check_in=2027-02-04&check_out=2027-02-06"));

    assert_eq!(client.get(&calendar).await[0]["free"], true);
    let form = json!({ "guest": "guest-1", "check_in": "2027-02-01", "check_out": "2027-02-05" });
    let id = client.ok("POST", &format!("{loft}/bookings"), &form).await;
    let booking = format!("{loft}/bookings/{id}");
    let nights =
        json!([{ "day": "2027-02-04", "free": false }, { "day": "2027-02-05", "free": true }]);
    assert_eq!(client.get(&calendar).await, nights);
    assert_eq!(client.get(&booking).await["check_out"], "2027-02-05");
    assert_eq!(
        client
            .get(&format!("{loft}/bookings?since=2027-02-06"))
            .await,
        json!([])
    );
    client.ok("DELETE", &booking, "").await;
    assert_eq!(client.get(&calendar).await[0]["free"], true);

    assert_eq!(client.get(&quote).await, 24000);
    assert_eq!(client.get(&cheapest).await[0]["name"], "Garden flat");
    let rule = json!({ "check_in": "2027-01-01", "check_out": "2027-02-05", "cents": 5000 });
    client.ok("POST", &format!("{loft}/rules"), rule).await;
    assert_eq!(client.get(&quote).await, 17000);
    assert_eq!(client.get(&cheapest).await[0]["cents"], 5000);

    client
        .ok(
            "POST",
            &format!("{loft}/photos"),
            json!({ "url": "loft.jpg" }),
        )
        .await;
    assert_eq!(client.get(&cheapest).await[0]["photo"], "loft.jpg");
    assert_eq!(client.get(&loft).await["photos"], json!(["loft.jpg"]));

    let in_porto = format!("{all}?city=porto");
    assert_eq!(client.get(&in_porto).await[0]["id"], 3);
    let moved = json!({ "name": "it's; DROP", "city": "porto", "cents": 1 });
    assert_eq!(client.ok("PUT", &loft, &moved).await["changed"], true);
    assert_eq!(client.ok("PUT", &loft, &moved).await["changed"], false);
    assert_eq!(client.get(&in_porto).await[0]["name"], "it's; DROP");
    let new = json!([{ "name": "New", "city": "porto", "cents": 1 }]);
    let ids = client.ok("POST", &all, new).await;
    assert_eq!(client.get(&in_porto).await[2]["id"], ids[0]);

    let id = client.ok("POST", &format!("{loft}/bookings"), &form).await;
    let pages = [&loft, &calendar, &quote, &format!("{loft}/bookings/{id}")];
    for page in pages {
        client.get(page).await;
    }
    client.ok("DELETE", &loft, "").await;
    for page in pages {
        assert_eq!(client.send("GET", page, "").await.status, 404, "{page}");
    }

    let user = format!("/users/{}", user());
    assert_eq!(client.get(&user).await["name"], "user-1");
    client.ok("PUT", &user, json!({ "name": "renamed" })).await;
    assert_eq!(client.get(&user).await["name"], "renamed");
    let log_in = async || {
        let id = client.ok("POST", &format!("{user}/sessions"), "").await;
        let session = format!("{user}/sessions/{}", id.as_str().unwrap());
        client.get(&session).await;
        session
    };
    let (first, second) = (log_in().await, log_in().await);
    client.ok("DELETE", &first, "").await;
    assert_eq!(client.send("GET", &first, "").await.status, 404);
    client.get(&second).await;
    client
        .ok("POST", &format!("{user}/password-changed"), "")
        .await;
    assert_eq!(client.send("GET", &second, "").await.status, 404);
}

#[rustfmt::skip]
const REFUSED: &[(&str, &str, u16)] = &[
    ("GET /orgs/not-a-uuid/properties", "", 400),
    ("GET OURS/one", "", 400),
    ("GET OURS/1/calendar", "", 400),
    ("GET OURS/1/calendar?check_in=2027-02-30&check_out=2027-03-05", "", 400),
    ("GET OURS/1/calendar?check_in=2027-02-05&check_out=2027-02-01", "", 400),
    ("GET OURS/1/calendar?check_in=2027-01-01&check_out=2028-01-03", "", 400),
    ("GET OURS/1/quote?check_in=0000-01-01&check_out=0000-01-02", "", 400),
    ("GET /users/NOBODY/sessions/a%00b", "", 400),
    ("POST OURS/1/bookings", "{", 400),
    ("POST OURS/1/bookings", r#"{"guest": "g", "check_in": "2027-02-01", "check_out": "2027-02-01"}"#, 422),
    ("PUT OURS/1", r#"{"name": "Loft", "city": "lisbon", "cents": -1}"#, 422),
    ("GET OURS/99", "", 404),
    ("GET /users/NOBODY", "", 404),
    ("PUT /users/NOBODY", r#"{"name": "user-9"}"#, 404),
    ("POST /users/NOBODY/sessions", "", 404),
    ("DELETE OURS/1/bookings/99", "", 404),
    ("GET THEIRS/1/calendar?check_in=2027-02-01&check_out=2027-02-05", "", 404),
    ("POST THEIRS/1/bookings", r#"{"guest": "g", "check_in": "2027-02-01", "check_out": "2027-02-05"}"#, 404),
    ("PUT THEIRS/1", r#"{"name": "Loft", "city": "lisbon", "cents": 1}"#, 404),
    ("POST THEIRS/1/photos", r#"{"url": "theirs.jpg"}"#, 404),
    ("DELETE THEIRS/1", "", 404),
    ("POST OURS", r#"[{"name": "Twin", "city": "faro", "cents": 1}, {"name": "Twin", "city": "faro", "cents": 1}]"#, 409),
];

async fn bad_requests_are_refused_and_change_nothing(database: Option<&str>) {
    let (app, store) = rentals(database).await;
    let client = Client::of(bookings::routes::router(app)).await;
    let [ours, theirs] = [org(), other_org()].map(|org| format!("/orgs/{org}/properties"));
    for &(request, body, expected) in REFUSED {
        let (method, path) = request.split_once(' ').unwrap();
        let path = path.replace("OURS", &ours).replace("THEIRS", &theirs);
        let path = path.replace("NOBODY", "00000000-0000-0000-0000-000000000000");
        let reply = client.send(method, &path, body).await;
        assert_eq!(reply.status, expected, "{request}: {reply:?}");
    }
    assert_eq!(store.events::<Cache>(), []);
    assert_eq!(client.get(&ours).await.as_array().unwrap().len(), 3);
    client
        .get(&format!(
            "{ours}/1/calendar?check_in=2027-01-01&check_out=2028-01-02"
        ))
        .await;
}

#[tokio::test]
async fn writes_show_on_sqlite() {
    writes_show_on_pages_that_were_cached(None).await;
}

#[tokio::test]
async fn bad_requests_are_refused_on_sqlite() {
    bad_requests_are_refused_and_change_nothing(None).await;
}

#[tokio::test]
async fn postgres_gives_the_same_answers() {
    let postgres = Postgres::start();
    writes_show_on_pages_that_were_cached(Some(&postgres.create_database())).await;
    bad_requests_are_refused_and_change_nothing(Some(&postgres.create_database())).await;
}
