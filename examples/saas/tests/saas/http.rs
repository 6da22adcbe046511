//! The routes, over real connections.

use std::time::Duration;

use cache_harness::Postgres;
use cache_runtime::testing::{Edge, TestStore, find_stale};
use example_support::testing::{Client, skip};
use saas::cache::Cache;
use serde_json::{Value, json};

use crate::graph::read_everything;
use crate::{DEVELOPER, NOBODY, ORG_1, ORG_2, USER_1, USER_2, USER_3, helpdesk};

async fn server(database: Option<&str>) -> (Client, TestStore) {
    let (desk, store) = helpdesk(database).await;
    (Client::of(saas::routes::router(desk)).await, store)
}

/// Spells out the short names in a path or a body.
fn expand(text: &str) -> String {
    let ids = [
        ("ORG_1", ORG_1),
        ("ORG_2", ORG_2),
        ("USER_1", USER_1),
        ("USER_2", USER_2),
        ("USER_3", USER_3),
        ("DEVELOPER", DEVELOPER),
        ("NOBODY", NOBODY),
    ];
    ids.iter()
        .fold(text.to_owned(), |text, (name, id)| text.replace(name, id))
}

async fn status(client: &Client, request: &str, body: &str) -> u16 {
    let (method, path) = request.split_once(' ').unwrap();
    client
        .send(method, &expand(path), expand(body))
        .await
        .status
}

async fn with_token(client: &Client, user: &str) -> Client {
    let token = client.ok("POST", &format!("/users/{user}/csrf"), "").await;
    client.with_header("x-csrf-token", token.as_str().unwrap())
}

/// A page, a JSON pointer into it, and what is there after a write but not before.
type Change = (&'static str, &'static str, Value);

#[rustfmt::skip]
fn writes() -> Vec<(&'static str, &'static str, Vec<Change>)> {
    vec![
        ("PUT /plans/starter", r#"{"seats": 2, "cents": 1000}"#, vec![
            ("/prices/EUR", "/starter", json!(900)),
            ("/orgs/ORG_1/billing", "/overages", json!([])),
        ]),
        ("POST /orgs/ORG_1/members", r#"{"user": "USER_3", "role": "agent"}"#, vec![
            ("/orgs/ORG_1/billing", "/overages/0/seats/used", json!(3)),
            ("/users/USER_3/orgs", "/0/org", json!(ORG_1)),
        ]),
        ("PUT /orgs/ORG_1/billing", r#"{"plan": "team", "extra_seats": 5}"#, vec![
            ("/orgs/ORG_1/billing", "/features/seats", json!(15)),
        ]),
        ("PUT /orgs/ORG_1/members/USER_2", r#"{"role": "admin"}"#, vec![
            ("/orgs/ORG_1/admins", "/1/user", json!(USER_2)),
            ("/orgs/ORG_1/members/USER_2", "/admin", json!(true)),
        ]),
        ("POST /orgs/ORG_1/members/USER_2/views", r#"{"name": "it's; DROP"}"#, vec![
            ("/orgs/ORG_1/members/USER_2/views", "/0/name", json!("it's; DROP")),
        ]),
        ("DELETE /orgs/ORG_1/members/USER_2", "", vec![
            ("/orgs/ORG_1/members/USER_2/views", "", json!([])),
            ("/users/USER_2/orgs", "", json!([])),
        ]),
        ("PUT /users/USER_1", r#"{"name": "renamed", "email": "renamed@example.com"}"#, vec![
            ("/users/USER_1", "/name", json!("renamed")),
            ("/orgs/ORG_1/members", "/0/name", json!("renamed")),
            ("/orgs/ORG_2/members", "/0/name", json!("renamed")),
        ]),
        ("PUT /orgs/ORG_1/settings", r#"{"locale": "de"}"#, vec![
            ("/orgs/ORG_1/settings", "", json!({"locale": "de", "mail_login": "support@example.com"})),
        ]),
        ("POST /orgs/ORG_1/resources", r#"{"slug": "contacts"}"#, vec![
            ("/orgs/ORG_1/resources", "/1/slug", json!("contacts")),
        ]),
        ("POST /orgs/ORG_1/resources/contacts/fields", r#"{"label": "Phone"}"#, vec![
            ("/orgs/ORG_1/resources/contacts/fields", "/0/label", json!("Phone")),
        ]),
        ("POST /orgs/ORG_1/workflows", r#"{"name": "Greet", "app": "chat", "event": "message"}"#, vec![
            ("/orgs/ORG_1/workflows?app=chat&event=message", "/1/name", json!("Greet")),
        ]),
        ("PUT /apps/chat", r#"{"name": "Talk", "status": "published"}"#, vec![
            ("/apps", "/0/name", json!("Talk")),
            ("/orgs/ORG_1/apps", "/0/name", json!("Talk")),
            ("/developers/DEVELOPER/apps", "/0/name", json!("Talk")),
        ]),
        ("PUT /orgs/ORG_2/apps/chat", "", vec![("/orgs/ORG_2/apps", "/0/app", json!("chat"))]),
        ("PUT /deployments/1", r#"{"version": "2.0.0"}"#, vec![
            ("/orgs/ORG_1/apps", "/0/version", json!("2.0.0")),
            ("/orgs/ORG_2/apps", "/0/version", json!("2.0.0")),
        ]),
        ("DELETE /orgs/ORG_1/apps/chat", "", vec![
            ("/orgs/ORG_1/workflows?app=chat&event=message", "", json!([])),
        ]),
        ("DELETE /orgs/ORG_1", "", vec![
            ("/orgs/ORG_1/resources", "", json!([])),
            ("/users/USER_3/orgs", "", json!([])),
        ]),
    ]
}

async fn each_write_shows_on_pages_that_were_cached(database: Option<&str>) {
    let (desk, store) = helpdesk(database).await;
    let client = Client::of(saas::routes::router(desk.clone())).await;
    let client = with_token(&client, USER_1).await;
    for (request, body, changes) in writes() {
        read_everything(&desk.cache).await;
        for (page, at, new) in &changes {
            let before = client.get(&expand(page)).await;
            assert_ne!(before.pointer(at), Some(new), "{page} before {request}");
        }
        assert_eq!(status(&client, request, body).await, 200, "{request}");
        find_stale(&desk.cache).await.unwrap().assert_fresh();
        for (page, at, new) in &changes {
            let after = client.get(&expand(page)).await;
            assert_eq!(after.pointer(at), Some(new), "{page} after {request}");
        }
    }
    // No route changes a developer.
    let by_sql_alone = Edge::Invalidates("developer.changed", "developer_apps");
    assert_eq!(store.unexercised_edges::<Cache>(), [by_sql_alone]);
}

#[rustfmt::skip]
const REFUSED: &[(&str, &str, u16)] = &[
    ("GET /orgs/not-a-uuid/members", "", 400),
    ("GET /orgs/ORG_1/workflows?app=chat", "", 400),
    ("PUT /deployments/one", r#"{"version": "1"}"#, 400),
    ("PUT /orgs/ORG_1/apps/a%00b", "", 400),
    ("PUT /orgs/ORG_1/billing", "{", 400),
    ("PUT /orgs/ORG_1/billing", "{}", 422),
    ("PUT /orgs/ORG_1/billing", r#"{"plan": "team", "extra_seats": -1}"#, 422),
    ("PUT /orgs/ORG_1/settings", r#"{"locale": ""}"#, 422),
    ("PUT /orgs/ORG_1/settings", r#"{"locale": "a\u0000b"}"#, 422),
    ("PUT /orgs/ORG_1/members/USER_1", r#"{"role": "owner"}"#, 422),
    ("GET /prices/XXX", "", 404),
    ("GET /users/NOBODY", "", 404),
    ("POST /users/NOBODY/csrf", "", 404),
    ("GET /orgs/ORG_2/resources/tickets/fields", "", 404),
    ("POST /orgs/ORG_2/resources/tickets/fields", r#"{"label": "Theirs"}"#, 404),
    ("PUT /orgs/ORG_1/billing", r#"{"plan": "unknown"}"#, 404),
    ("PUT /orgs/ORG_1/members/USER_3", r#"{"role": "admin"}"#, 404),
    ("PUT /orgs/ORG_1/apps/surveys", "", 404),
    ("PUT /apps/unknown", r#"{"name": "App", "status": "draft"}"#, 404),
    ("DELETE /orgs/NOBODY", "", 404),
    ("POST /orgs/ORG_1/members", r#"{"user": "USER_1", "role": "agent"}"#, 409),
];

async fn bad_requests_are_refused_and_emit_nothing(database: Option<&str>) {
    let (client, store) = server(database).await;
    for &(request, body, expected) in REFUSED {
        assert_eq!(
            status(&client, request, body).await,
            expected,
            "{request} {body}"
        );
    }
    assert_eq!(store.events::<Cache>(), []);
}

#[tokio::test]
async fn writes_show_on_sqlite() {
    each_write_shows_on_pages_that_were_cached(None).await;
}

#[tokio::test]
async fn bad_requests_are_refused_on_sqlite() {
    bad_requests_are_refused_and_emit_nothing(None).await;
}

#[tokio::test]
async fn postgres_gives_the_same_answers() {
    let postgres = Postgres::start();
    each_write_shows_on_pages_that_were_cached(Some(&postgres.create_database())).await;
    bad_requests_are_refused_and_emit_nothing(Some(&postgres.create_database())).await;
}

#[tokio::test]
async fn a_csrf_token_works_once_for_its_user_within_ten_minutes() {
    let (client, _) = server(None).await;
    let form = r#"{"name": "renamed", "email": "renamed@example.com"}"#;
    assert_eq!(status(&client, "PUT /users/USER_1", form).await, 403);
    let forged = client.with_header("x-csrf-token", "forged");
    assert_eq!(status(&forged, "PUT /users/USER_1", form).await, 403);

    let prompt = with_token(&client, USER_1).await;
    let late = with_token(&client, USER_1).await;
    skip(Duration::from_mins(8)).await;
    assert_eq!(status(&prompt, "PUT /users/USER_2", form).await, 403);
    assert_eq!(status(&prompt, "PUT /users/USER_1", form).await, 200);
    assert_eq!(status(&prompt, "PUT /users/USER_1", form).await, 403);
    skip(Duration::from_mins(2)).await;
    assert_eq!(status(&late, "PUT /users/USER_1", form).await, 403);
}
