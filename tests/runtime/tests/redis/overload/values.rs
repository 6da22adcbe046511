//! Values that tags, their size, their encoding or their life make hard to keep.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use cache_runtime::Codec;

use super::app::*;

fn begin_searches(cache: &Cache, count: usize) -> tokio::task::JoinHandle<Vec<u64>> {
    let (cache, ids) = (
        cache.clone(),
        (0..count).map(|n| (ORG, n.to_string().into())),
    );
    begin(async move {
        let found = cache.get_many::<keys::Search>(ids).await.unwrap();
        found.iter().map(|version| **version).collect()
    })
}

#[tokio::test]
async fn events_for_other_tags_do_not_keep_first_loads_from_being_cached() {
    let (redis, db) = (Redis::start(), Db::new(Flow::Pause));
    let (cache, emitter) = (db.on(redis.url()).await, db.on(redis.url()).await);
    let searches = begin_searches(&cache, 20);
    db.called(20).await;
    for item in 1..50 {
        emitter.emit(changed(item)).await.unwrap();
    }
    db.set(Flow::Run);
    searches.await.unwrap();
    begin_searches(&emitter, 20).await.unwrap();
    assert_eq!(db.calls().len(), 20);
}

#[tokio::test]
async fn a_value_that_is_too_large_for_the_local_tier_is_reported_once() {
    let (db, logs) = (Db::new(Flow::Run), Logs::capture());
    db.blob_bytes.store(1 << 20, SeqCst);
    let cache = db.builder().local_capacity(2 << 20).build().await.unwrap();
    for _ in 0..3 {
        cache.blob(&ORG, &ItemId(1)).await.unwrap();
        cache.row(&ORG, &ItemId(1)).await.unwrap();
    }
    assert_eq!(logs.count("local_capacity"), 1);
    assert!(logs.has_line(&["WARN", "local_capacity", "blob"]));
}

#[tokio::test]
async fn a_value_that_its_encoding_would_change_is_served_as_given_and_not_stored() {
    let (redis, db, logs) = (Redis::start(), Db::new(Flow::Run), Logs::capture());
    for codec in [Codec::MessagePack, Codec::MessagePack, Codec::Json] {
        let builder = db.builder().redis(redis.url()).codec(codec);
        let cache = builder.build().await.unwrap();
        for _ in 0..2 {
            assert_eq!(*cache.nickname(&ORG).await.unwrap(), Some(None));
        }
    }
    assert_eq!(db.calls().len(), 3, "each process keeps its own");
    assert_eq!(logs.count("encoding would change"), 3);
    assert!(logs.has_line(&["encoding would change", "nickname"]));
}

#[tokio::test]
async fn what_guards_only_short_lived_entries_goes_soon_after_them() {
    let (redis, db) = (Redis::start(), Db::new(Flow::Run));
    let cache = db.on(redis.url()).await;
    let lives = || {
        let keys: Vec<String> = redis.query(&["KEYS", "busy:{org=*"]);
        let life = |key: String| (redis.query::<u64>(&["TTL", &key]), key);
        Vec::from_iter(keys.into_iter().map(life))
    };
    *db.ttl.lock() = Some(Duration::from_secs(5));
    cache.total(&ORG, &ItemId(1)).await.unwrap();
    cache.search(&ORG, &"unknown".into()).await.unwrap();
    cache.session(&ORG).await.unwrap();
    assert!(lives().len() >= 6);
    assert!(lives().iter().all(|(life, _)| *life < 100), "{:?}", lives());

    redis.run(&["FLUSHALL"]);
    *db.ttl.lock() = None;
    cache.total(&ORG, &ItemId(2)).fresh().await.unwrap();
    cache.search(&ORG, &"known".into()).fresh().await.unwrap();
    cache.session(&ORG).fresh().await.unwrap();
    let is_long = |(life, key): &(u64, String)| *life > 70_000 || key.ends_with('#');
    assert!(lives().iter().all(is_long), "{:?}", lives());
}

#[tokio::test]
async fn an_invalidated_value_is_freed_on_every_process_without_being_read() {
    let (redis, db) = (Redis::start(), Db::new(Flow::Run));
    let deaf = Proxy::start(&redis);
    deaf.drop_messages();
    let caches = [
        db.on(redis.url()).await,
        db.on(redis.url()).await,
        db.on(deaf.url()).await,
    ];
    for cache in &caches {
        cache.session(&ORG).await.unwrap();
        cache.nickname(&ORG).await.unwrap();
        cache.row(&ORG, &ItemId(1)).await.unwrap();
    }
    assert_eq!(Arc::strong_count(&db.session), 4);
    caches[0]
        .emit(events::OrgChanged { org: ORG })
        .await
        .unwrap();
    eventually_async("the sessions to go", async || {
        Arc::strong_count(&db.session) == 1
    })
    .await;
    let only_the_row = async || caches[..2].iter().all(|it| it.stats().local_entries == 1);
    eventually_async("the other invalidated value to go", only_the_row).await;
}

/// Some servers run the commands of one pipeline in parallel.
#[tokio::test]
async fn a_tag_is_not_deleted_until_redis_has_answered_for_its_churn_guard() {
    let (redis, db) = (Redis::start(), Db::new(Flow::Run));
    let proxy = Proxy::start(&redis);
    let cache = db.on(proxy.url()).await;
    cache.emit(changed(1)).await.unwrap();
    let churn = proxy.hold_reply(|it| it.args.iter().any(|arg| arg.ends_with(b":search:#")));
    proxy.reset_traffic();
    let emit = begin(async move { cache.emit(changed(2)).await });
    churn.wait_until_held_async().await;
    let is_tag_sent = || {
        let sent = proxy.traffic(Links::Commands).commands;
        sent.iter().any(|it| it.is("DEL") && it.mentions("#item=2"))
    };
    assert!(!is_tag_sent());
    drop(churn);
    succeed(vec![emit]).await;
    assert!(is_tag_sent());
}

#[tokio::test]
async fn a_load_is_discarded_if_its_own_tag_or_an_old_build_has_touched_the_churn_guard() {
    let (redis, db) = (Redis::start(), Db::new(Flow::Pause));
    let emitter = db.on(redis.url()).await;
    for (round, is_old_build) in [false, true].into_iter().enumerate() {
        redis.run(&["FLUSHALL"]);
        let cache = db.on(redis.url()).await;
        db.set(Flow::Pause);
        let search = begin_searches(&cache, 1);
        db.called(2 * round + 1).await;
        let version = db.version.fetch_add(1, SeqCst) + 1;
        emitter.emit(changed(7)).await.unwrap();
        match is_old_build {
            true => redis.run(&["DEL", "busy:{org=1}:search:#"]),
            false => drop(emitter.emit(changed(0)).await.unwrap()),
        }
        emitter.emit(changed(8)).await.unwrap();
        db.set(Flow::Run);
        search.await.unwrap();
        assert_eq!(cache.stats().key("search").unwrap().discarded, 1);
        assert_eq!(begin_searches(&cache, 1).await.unwrap(), [version]);
    }
}
