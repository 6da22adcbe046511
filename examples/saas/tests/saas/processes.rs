//! Real `saas --serve` processes side by side.

use std::process::Command;

use cache_harness::{Child, Postgres, Redis, eventually_async};
use example_support::testing::{Client, serving};
use example_support::{Db, row};
use saas::SETUP;
use serde_json::json;

use crate::{ORG_1, PROGRAM, USER_2};

#[tokio::test]
async fn a_write_through_one_process_shows_on_the_other() {
    let (redis, postgres) = (Redis::start(), Postgres::start());
    let args = ["--redis", &redis.url(), "--database", &postgres.url()];
    let children = [(); 2].map(|()| Child::spawn(&mut serving(PROGRAM, &args)));
    let [a, b] = [&children[0], &children[1]].map(|child| Client::announced_by(&child.read_line()));

    let billing = format!("/orgs/{ORG_1}/billing");
    assert_eq!(a.get(&billing).await["features"]["seats"], 1);
    assert_eq!(b.get(&billing).await["features"]["seats"], 1);
    assert_ne!(a.metric("cache_loads_total").await, Some(0.0));
    let loads = b.metric("cache_loads_total").await;
    assert_eq!(loads, Some(0.0), "Redis had it all");

    a.ok("PUT", &billing, json!({ "plan": "team" })).await;
    assert_eq!(a.get(&billing).await["features"]["seats"], 10);
    eventually_async("the other process to show the new plan", async || {
        b.get(&billing).await["features"]["seats"] == 10
    })
    .await;

    // This route reads `.fresh()`, so there is nothing to wait for.
    let member = format!("/orgs/{ORG_1}/members/{USER_2}");
    assert_eq!(a.get(&member).await["admin"], false);
    b.ok("PUT", &member, json!({ "role": "admin" })).await;
    assert_eq!(a.get(&member).await["admin"], true);

    let user = format!("/users/{USER_2}");
    let form = json!({ "name": "renamed", "email": "renamed@example.com" });
    let token = a.ok("POST", &format!("{user}/csrf"), "").await;
    let [a, b] = [a, b].map(|client| client.with_header("x-csrf-token", token.as_str().unwrap()));
    assert_eq!(b.send("PUT", &user, &form).await.status, 200);
    assert_eq!(a.send("PUT", &user, &form).await.status, 403);

    for child in children {
        let signal = format!("kill -TERM {}", child.id());
        assert!(
            Command::new("sh")
                .args(["-c", &signal])
                .status()
                .unwrap()
                .success()
        );
        assert_eq!(child.wait().code(), Some(0));
    }
}

#[tokio::test]
async fn of_many_that_open_one_database_at_once_one_sets_it_up() {
    let (postgres, directory) = (Postgres::start(), tempfile::tempdir().unwrap());
    let sqlite = format!("sqlite://{}", directory.path().join("saas.db").display());
    for url in [postgres.url(), sqlite] {
        let open = || Db::open(Some(&url), &SETUP);
        let opened: [Db; 4] = tokio::try_join!(open(), open(), open(), open())
            .unwrap()
            .into();
        assert_eq!(opened.iter().filter(|db| db.is_new()).count(), 1);
        let count = sqlx::query("SELECT COUNT(*) FROM workflows").try_map(row::first::<i64>);
        assert_eq!(count.fetch_one(opened[0].pool()).await.unwrap(), 2);
    }
}
