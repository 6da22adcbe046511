//! Each topology, with credentials in its URL and apart from it, and what a wrong setting gives.

use std::time::Duration;

use cache_harness::{Cluster, Redis, Sentinel, eventually_async};
use cache_runtime::RedisConfig;

use super::support::*;

const PASSWORD: &str = "sesame/?#@:% &1";
const ENCODED: &str = "sesame%2F%3F%23%40%3A%25%20%261";
const EVERYTHING: &str = "~* &* +@all";

#[tokio::test]
async fn standalone_works_without_a_password() {
    let redis = Redis::start();
    tour(
        redis.url(),
        RedisConfig::from(redis.url()).username("").password(""),
    )
    .await;
}

#[tokio::test]
async fn standalone_works_with_a_password_or_a_user_on_a_database() {
    let redis = Redis::builder()
        .password(PASSWORD)
        .user("app", "other", EVERYTHING)
        .start();
    let built = RedisConfig::from(format!("redis://{}/3", redis.addr()));
    let url = format!("redis://:{ENCODED}@{}/3", redis.addr());
    tour(url, built.clone().username("app").password("other")).await;
    tour(
        redis.url_as("app", "other") + "?db=3",
        built.password(PASSWORD),
    )
    .await;
    assert!(redis.info("db3").is_some() && redis.info("db0").is_none());
}

#[tokio::test]
async fn a_unix_socket_works() {
    let redis = Redis::builder().password(PASSWORD).start();
    let url = format!("redis+unix://:{ENCODED}@{}?db=2", redis.socket().display());
    tour(
        url,
        RedisConfig::from(format!("unix://{}?db=2", redis.socket().display())).password(PASSWORD),
    )
    .await;
    assert!(redis.info("db2").is_some());
}

#[tokio::test]
async fn databases_share_neither_values_nor_events() {
    let (redis, db, org) = (Redis::start(), Db::default(), org("a"));
    let one = start(&db, redis.url() + "/1").await;
    let (two, peer) = (
        start(&db, redis.url() + "/2").await,
        start(&db, redis.url() + "/2").await,
    );
    price(&one, &org).await;
    price(&two, &org).await;
    assert_eq!(db.loads_of(&org), 2);

    let mut heard = two.subscribe();
    one.emit(changed(&org, ITEM))
        .correlation_id("one")
        .await
        .unwrap();
    peer.emit(changed(&org, ItemId(2)))
        .correlation_id("two")
        .await
        .unwrap();
    let Some(cache_runtime::Notification::Event(first)) = in_time(heard.recv()).await else {
        panic!("expected an event");
    };
    assert_eq!(first.correlation_id, Some("two".into()));
    fresh_price(&two, &org).await;
    assert_eq!(db.loads_of(&org), 2);
}

#[tokio::test]
async fn sentinel_works_with_its_own_password_and_refuses_wrong_settings() {
    let sentinel = Sentinel::builder()
        .password(PASSWORD)
        .sentinel_password("watch&word")
        .start();
    let (hosts, service) = (hosts(&sentinel.addrs()), sentinel.service_name());
    let url = |password: &str, service: &str, own: &str| {
        format!("redis+sentinel://:{password}@{hosts}/{service}/5?sentinel_password={own}")
    };
    let built =
        RedisConfig::from(sentinel_url(&sentinel.addrs(), service) + "/5").password(PASSWORD);
    let good = url(ENCODED, service, "watch%26word");
    tour(&good, built.clone().sentinel_password("watch&word")).await;
    assert!(sentinel.primary().info("db5").is_some());

    let errors = [
        refused(built, "needs a password").await,
        refused(
            url(ENCODED, service, "watchful"),
            "rejected the username or password",
        )
        .await,
        refused(
            url("sesame", service, "watch%26word"),
            "rejected the username or password",
        )
        .await,
        refused(
            url(ENCODED, "other", "watch%26word"),
            "knows no service \"other\"",
        )
        .await,
        refused(&sentinel.urls()[0], "use redis+sentinel://").await,
    ];
    for text in errors {
        assert!(
            !text.contains("sesame") && !text.contains("watch"),
            "{text}"
        );
    }

    // One sentinel is enough, even behind one that is down and one that is frozen.
    sentinel.sentinels()[0].kill();
    sentinel.sentinels()[1].freeze();
    let db = Db::default();
    let a = start_with(&db, &good, SHORT_TIMEOUT).await;
    until_sharing(&db, &a, &start_with(&db, &good, SHORT_TIMEOUT).await).await;
}

#[tokio::test]
async fn cluster_works_with_a_password_from_any_node() {
    let cluster = Cluster::builder()
        .with_replicas()
        .password(PASSWORD)
        .start();
    let url = format!("redis+cluster://:{ENCODED}@{}", hosts(&cluster.addrs()));
    tour(url, all_of(&cluster).password(PASSWORD)).await;
    // A plain URL will do, even of a replica.
    tour(&cluster.urls()[0], &cluster.urls()[5]).await;
    for primary in cluster.primaries() {
        assert!(primary.command_count("hget") > 0 && primary.command_count("unlink") > 0);
    }

    refused(all_of(&cluster), "needs a password").await;
    refused(
        all_of(&cluster).password("wrong"),
        "rejected the username or password",
    )
    .await;
    refused(
        format!("redis+cluster://{}/1", cluster.addrs()[0]),
        "only database 0",
    )
    .await;
    refused(
        cluster.urls()[0].clone() + "/1",
        "refused to select database 1",
    )
    .await;
}

#[tokio::test]
async fn a_wrong_setting_is_a_build_error_without_the_password() {
    let logs = Logs::capture();
    let redis = Redis::builder()
        .password(PASSWORD)
        .user("app", PASSWORD, EVERYTHING)
        .start();
    let at = redis.addr();
    let mut texts = Vec::new();
    for (url, cause) in [
        (format!("redis://{at}"), "needs a password"),
        (format!("redis://{at}/1"), "needs a password"),
        (
            format!("redis://:sesame@{at}"),
            "rejected the username or password",
        ),
        (
            format!("redis://app:sesame@{at}"),
            "rejected the username or password",
        ),
        (
            format!("redis://nobody:{ENCODED}@{at}"),
            "rejected the username or password",
        ),
        (
            format!("redis://sesame@{at}"),
            "rejected the username or password",
        ),
        (
            format!("redis://:{ENCODED}@{at}/99"),
            "refused to select database 99",
        ),
        (
            format!("redis+cluster://:{ENCODED}@{at}"),
            "not a cluster node",
        ),
        (
            format!("redis+sentinel://{at}/main?sentinel_password={ENCODED}"),
            "unknown command",
        ),
        (
            format!("redis://{at}?sentinel_password=sesame"),
            "no sentinels",
        ),
        (format!("redis://:{PASSWORD}@{at}"), "percent-encode"),
        (format!("redis://{at}?password=sesame"), "options"),
        (format!("tcp://:sesame@{at}"), "starts with"),
    ] {
        texts.push(refused(url, cause).await);
    }
    let text = texts.join("\n") + &logs.text();
    assert!(!text.contains("sesame"), "{text}");

    let config = RedisConfig::from(redis.url()).timeout(Duration::ZERO);
    let error = Cache::builder(Db::default())
        .redis(config)
        .build()
        .await
        .unwrap_err();
    assert!(error.to_string().contains("timeout"), "{error}");
}

#[tokio::test]
async fn a_password_that_stops_working_is_an_outage_and_is_never_shown() {
    let (logs, db, org) = (Logs::capture(), Db::default(), org("a"));
    let redis = Redis::builder().user("app", PASSWORD, EVERYTHING).start();
    let cache = start(&db, redis.url_as("app", PASSWORD)).await;
    price(&cache, &org).await;

    redis.run(&["ACL", "SETUSER", "app", "off"]);
    redis.run(&["CLIENT", "KILL", "USER", "app"]);
    until_open(&cache).await;
    let receipt = update(&db, &cache, &org).await;
    let error = cache.invite().issue(&org, &1).await.unwrap_err();
    let mut text = format!("{cache:?} {receipt:?} {error} {error:?}");

    redis.run(&["ACL", "SETUSER", "app", "on"]);
    eventually_async("the emit to arrive", async || !receipt.is_deferred()).await;
    text += &logs.text();
    assert!(text.contains("rejected the username or password"), "{text}");
    assert!(!text.contains("sesame"), "{text}");
}
