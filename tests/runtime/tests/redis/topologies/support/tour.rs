//! Everything that a cache asks of Redis, between two caches.

use cache_harness::eventually_async;
use cache_runtime::{Mode, Notification, RedisConfig};
use futures_util::future::join_all;

use super::{
    Cache, Db, ITEM, OrgId, Plan, Price, events, fresh_price, in_time, org, orgs, price, start,
    update,
};

/// `a` and `b` must lead to the same store.
pub async fn tour(a: impl Into<RedisConfig>, b: impl Into<RedisConfig>) {
    let db = Db::default();
    let (a, b) = (start(&db, a).await, start(&db, b).await);
    assert!(!a.flush_all().await.unwrap().is_deferred());
    one_load(&db, &a, &b).await;
    for org in &orgs() {
        assert!(!update(&db, &a, org).await.is_deferred());
        assert_eq!((fresh_price(&b, org).await, price(&a, org).await), (1, 1));
        assert_eq!(db.loads_of(org), 2);

        let token = a.invite().issue(org, &7).await.unwrap();
        assert_eq!(b.invite().consume(org, &token).await.unwrap(), Some(7));
        assert_eq!(a.invite().consume(org, &token).await.unwrap(), None);
    }
    notices(&db, &a, &b).await;
    purge(&db, &a, &b).await;
    a.set_mode::<Plan>(Mode::Off).await.unwrap();
    b.reset_mode::<Price>().await.unwrap();
    assert_eq!(b.mode::<Plan>(), Mode::Off);
    b.reset_mode::<Plan>().await.unwrap();
    for cache in [a, b] {
        assert!(!cache.stats().breaker_open);
        cache.shutdown().await.unwrap();
    }
}

async fn one_load(db: &Db, a: &Cache, b: &Cache) {
    let (orgs, paused) = (orgs(), db.pause().await);
    let readers = orgs
        .iter()
        .flat_map(|org| [a, b, a, b].map(|cache| price(cache, org)));
    let resume = async {
        let loading = async || orgs.iter().all(|org| db.loads_of(org) > 0);
        eventually_async("the loads to start", loading).await;
        drop(paused);
    };
    let (prices, ()) = tokio::join!(join_all(readers), resume);
    assert!(prices.iter().all(|price| *price == 0));
    assert!(orgs.iter().all(|org| db.loads_of(org) == 1));
}

async fn notices(db: &Db, a: &Cache, b: &Cache) {
    let org = org("noticed");
    assert_eq!(*b.plan(&org).await.unwrap(), 0);
    let mut heard = b.subscribe().matching("plan.*").unwrap();
    db.write(&org);
    a.emit(events::PlanChanged { org: org.clone() })
        .await
        .unwrap();
    assert!(matches!(
        in_time(heard.recv()).await,
        Some(Notification::Event(_))
    ));
    assert_eq!(*b.plan(&org).await.unwrap(), 1);
}

async fn purge(db: &Db, a: &Cache, b: &Cache) {
    let orgs = orgs();
    let (kept, purged): (&OrgId, _) = orgs.split_last().unwrap();
    for org in purged {
        let token = a.invite().issue(org, &7).await.unwrap();
        // The entry and the token, at least.
        assert!(b.purge(org).await.unwrap() >= 2);
        assert_eq!(a.purge(org).await.unwrap(), 0);
        assert_eq!(a.invite().consume(org, &token).await.unwrap(), None);
    }
    a.price(kept, &ITEM).fresh().await.unwrap();
    assert_eq!(db.loads_of(kept), 2);
}
