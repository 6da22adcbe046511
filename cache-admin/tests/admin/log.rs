//! The record of who did what.

use cache_harness::{Proxy, Redis, eventually_async};

use crate::support::{AdminApp, ROUTES, TOKEN, bare, take_log};

#[tokio::test]
async fn every_action_is_logged_once_with_who_asked() {
    let app = AdminApp::in_memory().await;
    for &(action, method, path, body) in ROUTES {
        app.client.send(method, path, body).await.expect(200);
        let kind = if method == "GET" { "read" } else { "change" };
        let start = format!(
            r#"INFO cache_admin::{kind}: admin request cache="shop" who="on-call" action="{action}""#
        );
        let log = take_log();
        assert!(log.len() == 1 && log[0].starts_with(&start), "{log:?}");
        assert!(log[0].contains("status=200") && !log[0].contains(TOKEN));
    }
}

#[tokio::test]
async fn the_log_has_the_subject_and_outcome_on_one_line() {
    let app = AdminApp::in_memory().await;
    app.client.send("DELETE", "/a%0Ab", "").await.expect(200);
    app.client.send("DELETE", "/%FF", "").await.expect(400);
    let long = format!("/x{}", "%C3%A9".repeat(5000));
    app.client.send("DELETE", &long, "").await.expect(400);
    let log = take_log();
    let end = r#"subject="a\nb" status=200 outcome="deleted 0""#;
    assert!(log[0].ends_with(end), "{log:?}");
    assert!(log[1].contains(r#"status=400 outcome="cannot read the path"#));
    assert!(log[2].len() < 2500, "{}", log[2].len());
}

#[tokio::test]
async fn a_refusal_is_logged_without_the_credential() {
    let app = AdminApp::in_memory().await;
    let request = bare("DELETE", "/org-1?token=guess").header("authorization", "Bearer guess");
    app.client.call(request, "").await.expect(403);
    assert_eq!(
        take_log(),
        [concat!(
            r#"WARN cache_admin::refusal: admin request refused cache="shop" action="purge" "#,
            r#"method="DELETE" path="/org-1" reason="wrong token""#
        )]
    );
}

#[tokio::test]
async fn a_client_that_hangs_up_is_still_on_record() {
    let redis = Redis::start();
    let proxy = Proxy::start(&redis);
    let app = AdminApp::on_redis(&proxy.url()).await;
    let gate = proxy.hold_request(|command| command.is("SCAN"));
    tokio::select! {
        reply = app.client.send("DELETE", "/org-1", "") => panic!("{reply:?}"),
        _ = gate.wait_until_held_async() => {}
    }
    gate.release();
    eventually_async("the purge's record", async || {
        let log = take_log();
        log.iter()
            .any(|line| line.contains(r#"subject="org-1" status=200"#))
    })
    .await;
}
