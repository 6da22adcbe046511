//! A database that hangs or fails.

use std::time::Duration;

use cache_runtime::{Error, RedisConfig};
use tokio::time::sleep;

use super::app::*;

const SECOND: Duration = Duration::from_secs(1);

#[tokio::test(start_paused = true)]
async fn a_hung_database_gets_a_bounded_number_of_calls_and_none_for_readers_that_left() {
    let db = Db::new(Flow::Pause);
    let cache = db.builder().build().await.unwrap();
    let mut reads = begin_reads::<keys::Row>(&cache, 0..2000);
    sleep(SECOND).await;
    assert_eq!(db.peak(), 512, "one key gets half of the process's limit");
    let others = begin_reads::<keys::Other>(&cache, 0..2000);
    let blobs = begin_reads::<keys::Blob>(&cache, 0..10);
    sleep(SECOND).await;
    assert_eq!(db.peak(), 1024);

    reads.drain(1000..).for_each(|read| read.abort());
    sleep(SECOND).await;
    db.set(Flow::Run);
    succeed(reads).await;
    succeed(others).await;
    succeed(blobs).await;
    assert_eq!((db.calls().len(), db.peak()), (1000 + 2000 + 10, 1024));
}

#[tokio::test(start_paused = true)]
async fn a_burst_of_emits_runs_a_bounded_number_of_fan_outs() {
    let db = Db::new(Flow::Pause);
    let cache = db.builder().build().await.unwrap();
    let emit = |org| {
        let cache = cache.clone();
        begin(async move { cache.emit(events::ItemsChanged { org: OrgId(org) }).await })
    };
    let emits = Vec::from_iter((0..1000).map(emit));
    sleep(SECOND).await;
    db.set(Flow::Run);
    succeed(emits).await;
    assert_eq!((db.calls().len(), db.peak()), (1000, 512));
}

#[tokio::test]
async fn the_leases_of_many_loads_are_renewed_together_and_their_shared_guards_left_alone() {
    let (redis, db) = (Redis::start(), Db::new(Flow::Pause));
    let proxy = Proxy::start(&redis);
    let cache = db.on(proxy.url()).await;
    let reads = begin_reads::<keys::Row>(&cache, 0..100);
    db.called(100).await;
    proxy.reset_traffic();
    let scripts = || {
        let mut sent = proxy.traffic(Links::Commands).commands;
        sent.retain(|command| command.is("EVALSHA"));
        sent
    };
    eventually_async("renewals", async || scripts().len() >= 300).await;
    assert!(scripts().iter().all(|it| it.mentions(":row:item=")));
    db.set(Flow::Run);
    succeed(reads).await;
}

#[tokio::test]
async fn nobody_waits_for_a_second_failed_load_elsewhere() {
    let (redis, failing, hung) = (Redis::start(), Db::new(Flow::Pause), Db::new(Flow::Pause));
    let first = begin_reads::<keys::Row>(&failing.on(redis.url()).await, [1]);
    failing.called(1).await;
    let mut reads = Vec::new();
    for _ in 0..3 {
        let proxy = Proxy::start(&redis);
        let cache = hung.on(proxy.url()).await;
        let claim = proxy.hold_reply(|it| it.is("EVALSHA") && it.args.len() >= 9);
        reads.push((begin_reads::<keys::Row>(&cache, [1]), proxy));
        claim.wait_until_held_async().await;
    }
    failing.set(Flow::Fail);
    assert!(first.into_iter().next().unwrap().await.unwrap().is_err());
    // If they took turns, the first of them would keep the others waiting.
    hung.called(3).await;
    hung.set(Flow::Run);
    for (read, _proxy) in reads {
        succeed(read).await;
    }
}

#[tokio::test]
async fn a_value_that_a_full_redis_refuses_to_guard_is_kept_for_outage_ttl() {
    let (redis, db) = (Redis::start(), Db::new(Flow::Run));
    let (cache, other) = (db.on(redis.url()).await, db.on(redis.url()).await);
    redis.run(&["CONFIG", "SET", "maxmemory", "1"]);
    for _ in 0..3 {
        cache.row(&ORG, &ItemId(1)).await.unwrap();
        sleep(Duration::from_millis(60)).await;
    }
    assert_eq!(db.calls().len(), 1);
    assert_eq!(cache.stats().key("row").unwrap().unguarded, 1);

    db.version.store(2, std::sync::atomic::Ordering::SeqCst);
    other.emit(changed(1)).await.unwrap();
    let is_new = async || *cache.row(&ORG, &ItemId(1)).await.unwrap() == 2;
    eventually_async("the notice", is_new).await;
    cache.row(&ORG, &ItemId(1)).fresh().await.unwrap();
    assert_eq!(db.calls().len(), 3, "a fresh read goes to the provider");
}

#[tokio::test]
async fn a_process_that_hears_no_notices_keeps_an_unguarded_value_only_for_local_ttl() {
    let (redis, db) = (Redis::start(), Db::new(Flow::Run));
    let config = RedisConfig::from(redis.url()).timeout(PATIENCE);
    let builder = db.builder().redis(config.listen(false));
    let (cache, other) = (builder.build().await.unwrap(), db.on(redis.url()).await);
    redis.run(&["CONFIG", "SET", "maxmemory", "1"]);
    assert_eq!(*cache.row(&ORG, &ItemId(1)).await.unwrap(), 1);
    assert_eq!(cache.stats().key("row").unwrap().unguarded, 1);

    db.version.store(2, std::sync::atomic::Ordering::SeqCst);
    other.emit(changed(1)).await.unwrap().settled().await;
    assert_eq!(*cache.row(&ORG, &ItemId(1)).await.unwrap(), 2);
}

#[tokio::test(start_paused = true)]
async fn a_reader_joins_the_load_that_a_cancelled_read_of_many_has_left_running() {
    let db = Db::new(Flow::Pause);
    let builder = db.builder().max_loads_of::<keys::Nickname>(1);
    let cache = builder.build().await.unwrap();
    let read = |orgs: &'static [OrgId]| {
        let cache = cache.clone();
        begin(async move { cache.get_many::<keys::Nickname>(orgs).await })
    };
    let cancelled = read(&[ORG, OrgId(2)]);
    sleep(SECOND).await;
    cancelled.abort();
    sleep(SECOND).await;
    assert_eq!(cache.stats().key("nickname").unwrap().dropped, 1);

    let later = read(&[ORG]);
    sleep(SECOND).await;
    db.set(Flow::Run);
    succeed(vec![later]).await;
    assert_eq!(db.calls(), ["nickname"]);
}

#[tokio::test]
async fn a_reader_that_joins_a_load_as_it_is_dropped_loads_for_itself() {
    let (redis, db) = (Redis::start(), Db::new(Flow::Pause));
    let proxy = Proxy::start(&redis);
    let config = RedisConfig::from(proxy.url()).timeout(PATIENCE);
    let builder = db.builder().redis(config).max_loads_of::<keys::Row>(1);
    let cache = builder.build().await.unwrap();
    // Its source takes the only call, so the next row wins its lease and then has to wait.
    let total = begin_reads::<keys::Total>(&cache, [9]);
    db.called(1).await;
    let cancelled = begin_reads::<keys::Row>(&cache, [1]);
    let row = || cache.stats().key("row").unwrap().clone();
    eventually_async("the queue", async || row().queued == 1).await;

    let end_of_lease = proxy.hold_reply(|it| it.is("EVALSHA") && it.mentions("failed"));
    cancelled[0].abort();
    end_of_lease.wait_until_held_async().await;
    assert_eq!(row().dropped, 1);
    let later = begin_reads::<keys::Row>(&cache, [1]);
    end_of_lease.release();
    db.set(Flow::Run);
    succeed(later).await;
    succeed(total).await;
}

#[tokio::test(start_paused = true)]
async fn keys_take_turns_however_long_one_queue_is() {
    let db = Db::new(Flow::Pause);
    let builder = db.builder().max_loads(2).max_loads_of::<keys::Row>(2);
    let cache = builder.build().await.unwrap();
    let rows = begin_reads::<keys::Row>(&cache, 0..100);
    sleep(SECOND).await;
    let other = begin_reads::<keys::Other>(&cache, [1]);
    sleep(SECOND).await;
    assert_eq!(cache.stats().key("row").unwrap().queued, 98);
    db.set(Flow::Run);
    succeed(rows).await;
    succeed(other).await;
    assert!(db.calls()[..4].contains(&"other"), "{:?}", db.calls());
    assert_eq!(db.peak(), 2);
}

#[tokio::test(start_paused = true)]
async fn derived_and_nested_loads_finish_under_a_limit_of_one() {
    let db = Db::new(Flow::Run);
    let cache = db.builder().max_loads(1).build().await.unwrap();
    db.cache.set(cache.clone()).unwrap();
    // Each of these needs a load that is itself queued behind it.
    let totals = begin_reads::<keys::Total>(&cache, 0..10);
    let rows = begin_reads::<keys::Row>(&cache, 0..10);
    let chains = begin_reads::<keys::Chain>(&cache, (0..10).rev());
    succeed(totals).await;
    succeed(rows).await;
    succeed(chains).await;
    assert_eq!(*cache.chain(&ORG, &ItemId(9)).await.unwrap(), 10);
    let many = (10..30).map(|item| (ORG, ItemId(item)));
    assert_eq!(cache.get_many::<keys::Total>(many).await.unwrap().len(), 20);
    assert_eq!((db.calls().len(), db.peak()), (30 + 40, 1));
}

#[tokio::test(start_paused = true)]
async fn past_a_full_queue_a_reader_gets_a_stand_in_or_an_error_at_once() {
    let db = Db::new(Flow::Run);
    let builder = db.builder().max_loads(1).max_queued_loads(1);
    let cache = builder.build().await.unwrap();
    *db.ttl.lock() = Some(SECOND);
    cache.hasty(&ORG, &ItemId(0)).await.unwrap();
    sleep(2 * SECOND).await;
    db.set(Flow::Pause);
    let mut reads = begin_reads::<keys::Hasty>(&cache, 1..3);
    sleep(SECOND / 10).await;

    let start = tokio::time::Instant::now();
    assert!(cache.hasty(&ORG, &ItemId(0)).await.unwrap().is_stand_in());
    let error = cache.hasty(&ORG, &ItemId(3)).await.unwrap_err();
    assert!(
        matches!(error, Error::Overloaded { key: "hasty", .. }),
        "{error}"
    );
    assert_eq!(start.elapsed(), Duration::ZERO);

    reads.pop().unwrap().abort();
    sleep(SECOND / 10).await;
    let stats = cache.stats();
    let key = stats.key("hasty").unwrap();
    assert_eq!((key.queued, key.rejected, key.dropped), (0, 2, 1));
}

#[tokio::test(start_paused = true)]
async fn a_queue_fails_when_it_stands_still_and_not_when_it_is_long() {
    let db = Db::new(Flow::Pause);
    let cache = db.builder().max_loads(1).build().await.unwrap();
    let slow = begin_reads::<keys::Hasty>(&cache, 0..10);
    *db.delay.lock() = SECOND / 2;
    db.set(Flow::Run);
    succeed(slow).await;

    db.set(Flow::Pause);
    let start = tokio::time::Instant::now();
    let mut overloaded = 0;
    for read in begin_reads::<keys::Hasty>(&cache, 10..20) {
        let error = read.await.unwrap().unwrap_err();
        overloaded += usize::from(matches!(error, Error::Overloaded { .. }));
    }
    assert!(
        overloaded >= 8 && start.elapsed() < 3 * SECOND,
        "{overloaded}"
    );
}

#[tokio::test]
async fn a_limit_of_zero_is_refused() {
    let db = Db::new(Flow::Run);
    for builder in [
        db.builder().max_loads(0),
        db.builder().max_loads_of::<keys::Row>(0),
    ] {
        let error = builder.build().await.unwrap_err();
        assert!(error.to_string().contains("at least 1"), "{error}");
    }
}

#[tokio::test]
async fn loads_that_a_provider_waits_for_take_leases_only_as_fast_as_they_can_run() {
    let (redis, db) = (Redis::start(), Db::new(Flow::Pause));
    let builder = db.builder().redis(redis.url()).max_loads(4);
    let cache = builder.build().await.unwrap();
    let (reader, all) = (cache.clone(), (0..200).map(|item| (ORG, ItemId(item))));
    let rows = begin(async move { reader.get_many::<keys::Row>(all).await });
    let total = begin_reads::<keys::Total>(&cache, [199]);
    db.called(2).await;
    sleep(SECOND / 5).await;
    assert!(redis.query::<Vec<String>>(&["KEYS", "*:row:item=*"]).len() < 20);
    db.set(Flow::Run);
    succeed(vec![rows]).await;
    succeed(total).await;
}
