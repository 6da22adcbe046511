//! Redis runs out of memory, or loses or mangles keys.

use cache_harness::Redis;
use cache_runtime::Error;

use super::support::*;

/// About 10 MB in all, in a Redis that has room for a fraction.
const BROCHURES: i64 = 200;

fn small(policy: &str) -> Redis {
    Redis::builder()
        .config("maxmemory", "3mb")
        .config("maxmemory-policy", policy)
        .start()
}

async fn assert_brochures(cache: &Cache, org: &OrgId, version: u64) {
    for item in (0..BROCHURES).map(ItemId) {
        let brochure = cache.brochure(org, &item).fresh().await.unwrap();
        assert_eq!(brochure.trim_end(), version.to_string(), "{item:?}");
    }
}

async fn overfill(redis: &Redis) {
    let (db, org) = (Db::default(), org("a"));
    let (a, b) = (start(&db, redis.url()).await, start(&db, redis.url()).await);
    for version in 0..2 {
        assert_brochures(&a, &org, version).await;
        assert_brochures(&b, &org, version).await;
        let used: u64 = redis.info("used_memory").unwrap().parse().unwrap();
        assert!(used < 4 << 20, "fills must respect maxmemory: {used}");
        db.write(&org);
        let changes = (0..BROCHURES).map(|item| changed(&org, ItemId(item)));
        assert!(!a.emit_all(changes).await.unwrap().is_deferred());
    }
    assert_brochures(&b, &org, 2).await;
    // With room for all, each version of each brochure would be loaded once.
    assert!(db.loads_of(&org) > 4 * BROCHURES as usize);
    assert!(!a.stats().breaker_open && !b.stats().breaker_open);
}

#[tokio::test]
async fn reads_are_right_and_emits_apply_when_full_under_noeviction() {
    let redis = small("noeviction");
    overfill(&redis).await;
    assert_eq!(redis.info("evicted_keys").unwrap(), "0");
}

#[tokio::test]
async fn reads_are_right_and_emits_apply_when_full_under_allkeys_lru() {
    let redis = small("allkeys-lru");
    overfill(&redis).await;
    assert_ne!(redis.info("evicted_keys").unwrap(), "0");
}

#[tokio::test]
async fn with_no_memory_at_all_stored_values_serve_and_every_invalidation_applies() {
    let (redis, db, orgs) = (Redis::start(), Db::default(), orgs());
    let a = start(&db, redis.url()).await;
    for org in &orgs[..3] {
        price(&a, org).await;
    }
    let token = a.invite().issue(&orgs[0], &7).await.unwrap();
    redis.run(&["CONFIG", "SET", "maxmemory", "1"]);
    let b = start(&db, redis.url()).await;
    assert!(matches!(
        a.invite().issue(&orgs[0], &8).await,
        Err(Error::Store { .. })
    ));
    assert_eq!(b.invite().consume(&orgs[0], &token).await.unwrap(), Some(7));

    for (way, org) in orgs[..3].iter().enumerate() {
        assert_eq!((price(&b, org).await, db.loads_of(org)), (0, 1));
        db.write(org);
        let receipt = match way {
            0 => a.emit(changed(org, ITEM)).await,
            1 => a.flush(org).await,
            _ => a.flush_all().await,
        };
        assert!(!receipt.unwrap().is_deferred());
        assert_eq!(fresh_price(&b, org).await, 1);
    }
    redis.run(&["CONFIG", "SET", "maxmemory", "0"]);
    until_sharing(&db, &a, &b).await;
}

#[tokio::test]
async fn losing_or_overwriting_any_one_key_costs_only_a_load() {
    let (redis, db, org) = (Redis::start(), Db::default(), org("a"));
    let (a, b) = (start(&db, redis.url()).await, start(&db, redis.url()).await);
    price(&a, &org).await;
    let (all, mut version) = (keys(&redis, "*"), 0);
    assert!(all.len() >= 4, "{all:?}");
    for key in &all {
        for damage in [
            &["DEL", key][..],
            &["SET", key, "text"],
            &["HSET", key, "t", "text"],
        ] {
            redis.run(damage);
            version = db.write(&org);
            assert_eq!(
                (fresh_price(&a, &org).await, fresh_price(&b, &org).await),
                (version, version)
            );
            assert_eq!(db.loads_of(&org) as u64, version + 1, "{damage:?}");
        }
    }
    redis.run(&["SET", EPOCH, "text"]);
    assert!(!a.flush_all().await.unwrap().is_deferred());
    assert_eq!(fresh_price(&b, &org).await, version);
    for key in keys(&redis, "*") {
        assert!(
            redis.query::<i64>(&["PTTL", &key]) > 0,
            "{key} never expires"
        );
    }
}
