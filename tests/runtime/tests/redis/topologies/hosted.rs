//! Hosted Redis, as its makers and users describe it, imitated with settings and a proxy.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::SeqCst};
use std::time::Duration;

use cache_harness::{Command, Links, Proxy, Redis, eventually_async};
use cache_runtime::{Notification, RedisConfig, RedisLogin};
use cache_runtime_tests::{next, next_event};

use super::support::*;

/// Has `INFO` give these lines and no others.
fn with_info(redis: &Redis, lines: &'static str) -> Proxy {
    let proxy = Proxy::start(redis);
    let reply = move || format!("${}\r\n{lines}\r\n", lines.len()).into_bytes();
    proxy.replace_replies(move |request| request.is("INFO").then(reply));
    proxy
}

/// Answers the next request that `matches` with `error`.
fn fail_once(proxy: &Proxy, matches: fn(&Command) -> bool, error: &'static str) {
    let has_failed = AtomicBool::new(false);
    proxy.replace_replies(move |request| {
        let fails = matches(request) && !has_failed.swap(true, SeqCst);
        fails.then(|| format!("-{error}\r\n").into_bytes())
    });
}

#[tokio::test]
async fn a_run_id_of_zero_is_no_identity() {
    let (redis, logs) = (Redis::start(), Logs::capture());
    let proxy = with_info(
        &redis,
        "redis_mode:standalone\r\nrun_id:0\r\nrole:master\r\n",
    );
    tour(proxy.url(), proxy.url()).await;
    assert!(logs.has_line(&["WARN", "may go unnoticed"]));
}

#[tokio::test]
async fn values_are_shared_where_scripts_may_not_ask_the_time() {
    let redis = Redis::builder()
        .config("rename-command", "TIME CLOCK")
        .start();
    let proxy = Proxy::start(&redis);
    proxy.rename_command("TIME", "CLOCK");
    tour(proxy.url(), proxy.url()).await;
}

#[tokio::test]
async fn values_are_shared_where_nobody_may_ask_the_time() {
    let logs = Logs::capture();
    let redis = Redis::builder()
        .config("rename-command", "TIME CLOCK")
        .start();
    tour(redis.url(), redis.url()).await;
    assert!(logs.has_line(&["WARN", "TIME"]));
}

#[tokio::test]
async fn one_error_from_a_host_that_tells_the_time_is_no_refusal() {
    let (redis, db, logs) = (Redis::start(), Db::default(), Logs::capture());
    let proxy = Proxy::start(&redis);
    let cache = start(&db, proxy.url()).await;
    price(&cache, &org("a")).await;

    fail_once(&proxy, |it| it.is("TIME"), "ERR upstream timed out");
    price(&cache, &org("b")).await;
    assert!(!logs.has_line(&["WARN", "TIME"]), "{}", logs.text());

    fail_once(&proxy, |it| it.is("TIME"), "NOPERM no permissions");
    price(&cache, &org("c")).await;
    assert!(
        logs.has_line(&["WARN", "TIME", "NOPERM"]),
        "{}",
        logs.text()
    );
}

#[tokio::test]
async fn a_host_that_turns_away_only_the_first_hello_is_still_tracked() {
    let redis = Redis::start();
    let proxy = Proxy::start(&redis);
    fail_once(&proxy, |it| it.is("HELLO"), "ERR too many requests");
    let cache = start(&Db::default(), proxy.url()).await;
    assert_eq!(proxy.traffic(Links::All).count("HELLO"), 2);
    assert!(cache.stats().tracking);
}

#[tokio::test]
async fn a_host_that_redirects_the_request_for_tracking_is_polled() {
    let redis = Redis::start();
    let proxy = Proxy::start(&redis);
    let moved = format!("-MOVED 0 127.0.0.1:{}\r\n", proxy.port());
    proxy.replace_replies(move |it| it.is("CLIENT").then(|| moved.clone().into_bytes()));
    let stats = in_time(start(&Db::default(), proxy.url())).await.stats();
    assert!(!stats.tracking && !stats.breaker_open);
}

#[tokio::test]
async fn a_host_that_is_over_its_limits_at_start_up_is_only_away() {
    let (redis, db) = (Redis::builder().password("sesame").start(), Db::default());
    let every: fn(&Command) -> bool = |_| true;
    let after_login: fn(&Command) -> bool = |it| !it.is("AUTH") && !it.is("HELLO");
    for error in [
        "ERR max requests limit exceeded. Limit: 500000, Usage: 500000",
        "ERR max concurrent connections exceeded",
        "ERR too many requests",
    ] {
        for is_refused in [every, after_login] {
            let (proxy, logs) = (Proxy::start(&redis), Logs::capture());
            let reply = move || format!("-{error}\r\n").into_bytes();
            proxy.replace_replies(move |request| is_refused(request).then(reply));
            let cache = start(&db, proxy.url()).await;
            assert!(cache.stats().breaker_open, "{error}");
            assert_eq!(logs.count("password"), 0);
        }
    }
}

/// Dragonfly runs the commands of one pipeline in parallel.
#[tokio::test]
async fn a_server_whose_replies_may_overtake_its_pushes_is_polled() {
    let redis = Redis::start();
    let proxy = with_info(
        &redis,
        "dragonfly_version:df-v1.30\r\nmaster_replid:abc\r\nrole:master\r\n",
    );
    assert!(!start(&Db::default(), proxy.url()).await.stats().tracking);
}

#[tokio::test]
async fn a_login_is_renewed_before_it_expires_and_asked_for_again_after_a_cut() {
    let rules = "~* &* +@all";
    let (redis, db) = (
        Redis::builder().user("app", "token-0", rules).start(),
        Db::default(),
    );
    let (proxy, token) = (Proxy::start(&redis), Arc::new(AtomicU32::new(0)));
    let current = Arc::clone(&token);
    let config = RedisConfig::from(proxy.url())
        .username("app")
        .login(move || {
            let login = RedisLogin::new(format!("token-{}", current.load(SeqCst)));
            async { Ok(login.expires_in(Duration::from_secs(1))) }
        });
    assert!(!format!("{config:?}").contains("token"));
    let (a, b) = (start(&db, config).await, start(&db, redis.url()).await);
    let rotate = || {
        let password = format!(">token-{}", token.load(SeqCst) + 1);
        redis.run(&["ACL", "SETUSER", "app", "resetpass", &password]);
        token.fetch_add(1, SeqCst);
    };

    rotate();
    eventually_async("a new AUTH", async || {
        let sent = proxy.traffic(Links::Commands).commands;
        sent.iter()
            .any(|it| it.is("AUTH") && it.mentions("token-1"))
    })
    .await;
    assert_eq!(
        proxy.traffic(Links::All).count("HELLO"),
        1,
        "it is the same connection"
    );

    rotate();
    proxy.cut(Links::All);
    until_sharing(&db, &a, &b).await;
}

/// A subscribed connection cannot log in again. When its login expires, a host closes it or refuses
/// its commands.
#[tokio::test]
async fn a_subscription_whose_login_has_expired_is_replaced() {
    let closes: fn(&Proxy) = |proxy| proxy.cut(Links::Subscriptions);
    let refuses: fn(&Proxy) = |proxy| fail_once(proxy, |it| it.is("PING"), "NOAUTH expired");
    for expire in [closes, refuses] {
        let redis = Redis::builder().user("app", "old", "~* &* +@all").start();
        let (proxy, db) = (Proxy::start(&redis), Db::default());
        let has_rotated = Arc::new(AtomicBool::new(false));
        let is_new = Arc::clone(&has_rotated);
        let config = RedisConfig::from(proxy.url()).login(move || {
            let password = if is_new.load(SeqCst) { "new" } else { "old" };
            async move { Ok(RedisLogin::new(password).username("app")) }
        });
        let (cache, other) = (start(&db, config).await, start(&db, redis.url()).await);
        let mut subscription = cache.subscribe();

        redis.run(&["ACL", "SETUSER", "app", "resetpass", ">new"]);
        has_rotated.store(true, SeqCst);
        expire(&proxy);
        assert_eq!(next(&mut subscription).await, Some(Notification::Missed));
        // A second one marks the start of the new subscription.
        assert_eq!(next(&mut subscription).await, Some(Notification::Missed));
        update(&db, &other, &org("a")).await;
        let event = next_event(&mut subscription).await.event;
        assert_eq!(event.name(), "item.changed");
    }
}

#[tokio::test]
async fn a_login_callback_that_fails_or_panics_is_an_outage() {
    let (redis, db, logs) = (Redis::start(), Db::default(), Logs::capture());
    let failing = RedisConfig::from(redis.url()).login(|| async { Err("no role".into()) });
    let panicking = RedisConfig::from(redis.url()).login(|| async { panic!("on purpose") });
    for config in [failing, panicking] {
        let cache = start(&db, config).await;
        assert!(cache.stats().breaker_open);
        assert_eq!(price(&cache, &org("a")).await, 0);
    }
    assert!(logs.has_line(&["login", "no role"]) && logs.has_line(&["login", "panicked"]));
}
