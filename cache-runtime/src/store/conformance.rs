//! One suite that every store must pass.

use std::sync::Arc;
use std::time::Duration;

use cache_harness::{DEADLINE, eventually_async};
use futures_util::StreamExt;
use tokio::time::{sleep, timeout};

use super::*;
use crate::id::IdValue;
use crate::protocol::envelope::{OneTimeRecord, mark};

const LONG: Duration = Duration::from_secs(600);
const SHORT: Duration = Duration::from_millis(50);

macro_rules! conformance {
    ($($case:ident),* $(,)?) => {
        mod in_memory {
            $(#[tokio::test(start_paused = true)]
            async fn $case() {
                super::$case(&super::memory::MemoryStore::new(1 << 20).unwrap()).await;
            })*
        }

        #[cfg(feature = "redis")]
        mod on_redis {
            $(#[tokio::test]
            async fn $case() {
                let server = cache_harness::Redis::start();
                super::$case(&super::redis_store(&server.url(), "test")).await;
            })*
        }

        /// One test, since a cluster is slow to start.
        #[cfg(feature = "redis")]
        #[tokio::test]
        async fn on_a_cluster() {
            let cluster = cache_harness::Cluster::start();
            let url = &cluster.urls()[0];
            tokio::join!($(async { $case(&redis_store(url, stringify!($case))).await }),*);
        }
    };
}

conformance![
    a_guard_keeps_its_token_until_it_is_deleted,
    a_guard_expires_but_is_never_shortened,
    a_value_is_stored_per_shape_and_goes_with_its_guard,
    a_claim_makes_only_a_guard_that_has_no_token,
    a_lease_has_one_holder_per_stamp,
    a_lease_lapses_unless_renewed_and_its_next_holder_keeps_it,
    a_load_under_an_older_stamp_stores_nothing,
    an_unstorable_value_lets_all_load_and_a_failure_the_next,
    a_failure_that_someone_waited_for_lets_all_load,
    a_churn_guard_logs_the_tags_that_are_deleted_with_it,
    notices_are_sent_for_invalidations_and_awaited_leases,
    a_one_time_record_is_taken_once_and_expires,
    a_purge_takes_only_its_owners_names,
];

#[cfg(feature = "redis")]
fn redis_store(url: &str, namespace: &str) -> redis::RedisStore {
    let config = crate::RedisConfig::from(url).timeout(DEADLINE);
    redis::RedisStore::new(config, namespace, &crate::tasks::Supervisor::new().unwrap()).unwrap()
}

fn entry() -> Name {
    Name::new("{org=1}:members")
}

async fn ensure(store: &dyn Store, name: &Name, life: Duration) -> Token {
    store.ensure(&[(name.clone(), life)]).await.unwrap()[0].token
}

async fn tokens(store: &dyn Store, names: &[Name]) -> Vec<Option<Token>> {
    store.read(names, &[]).await.unwrap().tokens
}

async fn lease(store: &dyn Store, stamp: u64, owner: u64) -> Lease {
    let (entry, shape) = (entry(), ValueShape(1));
    Lease {
        token: ensure(store, &entry, LONG).await,
        place: Place { entry, shape },
        stamp: Token(stamp),
        owner: Token(owner),
    }
}

/// Three claimants under one stamp.
async fn rivals(store: &dyn Store) -> [Lease; 3] {
    let first = lease(store, 1, 1).await;
    [1, 2, 3].map(Token).map(|owner| Lease {
        owner,
        ..first.clone()
    })
}

async fn claim_rejecting(store: &dyn Store, lease: &Lease, value: Option<&[u8]>) -> Claimed {
    let (lease, rejected) = (lease.clone(), value.map(|bytes| mark(bytes).to_vec()));
    let (creates, life) = (false, LEASE);
    let claims = [Claim {
        lease,
        creates,
        life,
        rejected,
    }];
    store.claim(&claims).await.unwrap().remove(0)
}

async fn claim(store: &dyn Store, lease: &Lease) -> Claimed {
    claim_rejecting(store, lease, None).await
}

async fn wins(store: &dyn Store, lease: &Lease) -> bool {
    matches!(claim(store, lease).await, Claimed::Won(_))
}

async fn finish(store: &dyn Store, lease: &Lease, outcome: Outcome) -> bool {
    let load = Finish {
        lease: lease.clone(),
        outcome,
        life: LONG,
        notice: b"released".to_vec(),
    };
    store.finish(&[load]).await.unwrap()[0]
}

fn value(bytes: &[u8]) -> Outcome {
    Outcome::Value(Arc::new(bytes.to_vec()))
}

async fn stored(store: &dyn Store, lease: &Lease) -> Option<Vec<u8>> {
    let found = store.read(&[], std::slice::from_ref(&lease.place)).await;
    Some(found.unwrap().entries.remove(0).value?.bytes.to_vec())
}

async fn a_guard_keeps_its_token_until_it_is_deleted(store: &dyn Store) {
    let [churn, kept] = ["{org=2}:search:#", "{kept}"].map(Name::new);
    let names = [entry(), Name::epoch(), churn, kept];
    assert_eq!(tokens(store, &names).await, [None; 4]);
    let wanted = names.clone().map(|name| (name, LONG));
    let ensure_all = async |is_new| {
        let replies = store.ensure(&wanted).await.unwrap();
        assert!(
            replies
                .iter()
                .all(|it| it.is_new == is_new && it.life > LONG)
        );
        Vec::from_iter(replies.iter().map(|it| it.token))
    };
    let first = ensure_all(true).await;
    assert_eq!(ensure_all(false).await, first);

    store.invalidate(&names[..3], &[]).await.unwrap();
    let left = tokens(store, &names).await;
    assert_eq!(left, [None, None, None, Some(first[3])]);
    let second = store.ensure(&wanted[..3]).await.unwrap();
    assert!(second.iter().all(|it| !first.contains(&it.token)));
}

async fn a_claim_makes_only_a_guard_that_has_no_token(store: &dyn Store) {
    let offer = async |token| {
        let (entry, shape, token) = (entry(), ValueShape(1), Token(token));
        let (place, stamp, owner) = (Place { entry, shape }, token, token);
        let lease = Lease {
            place,
            token,
            stamp,
            owner,
        };
        let (creates, life, rejected) = (true, LONG, None);
        let claims = [Claim {
            lease,
            creates,
            life,
            rejected,
        }];
        store.claim(&claims).await.unwrap().remove(0)
    };
    assert!(matches!(offer(7).await, Claimed::Won(_)));
    assert_eq!(offer(8).await, Claimed::Overtaken);
    assert_eq!(tokens(store, &[entry()]).await, [Some(Token(7))]);
}

async fn a_guard_expires_but_is_never_shortened(store: &dyn Store) {
    let (brief, lasting) = (entry(), Name::new("{org=2}"));
    let kept = ensure(store, &lasting, LONG).await;
    ensure(store, &lasting, SHORT).await;
    ensure(store, &brief, SHORT).await;
    sleep(2 * SHORT).await;
    assert_eq!(tokens(store, &[brief, lasting]).await, [None, Some(kept)]);
}

async fn a_value_is_stored_per_shape_and_goes_with_its_guard(store: &dyn Store) {
    let old = lease(store, 1, 1).await;
    let mut new = old.clone();
    new.place.shape = ValueShape(2);
    let bytes: Vec<u8> = (0..=255).collect();
    assert!(wins(store, &old).await && wins(store, &new).await);
    assert!(finish(store, &old, value(&bytes)).await && finish(store, &new, value(b"new")).await);
    assert_eq!(stored(store, &old).await.as_ref(), Some(&bytes));
    assert_eq!(stored(store, &new).await.as_deref(), Some(&b"new"[..]));

    assert!(matches!(claim(store, &old).await, Claimed::Filled(stored) if *stored.bytes == bytes));
    let again = claim_rejecting(store, &old, Some(&bytes)).await;
    assert!(matches!(again, Claimed::Won(_)));

    store.invalidate(&[entry()], &[]).await.unwrap();
    assert!(!finish(store, &old, value(b"late")).await);
    assert_eq!(claim(store, &old).await, Claimed::Overtaken);
    assert_eq!(stored(store, &old).await, None);
    assert_eq!(stored(store, &new).await, None);
    assert_eq!(tokens(store, &[entry()]).await, [None]);
}

async fn a_lease_has_one_holder_per_stamp(store: &dyn Store) {
    let first = lease(store, 1, 1).await;
    assert!(wins(store, &first).await);
    assert!(wins(store, &first).await, "a claim may be sent twice");
    assert_eq!(claim(store, &lease(store, 1, 2).await).await, Claimed::Busy);
    assert!(wins(store, &lease(store, 2, 3).await).await);
}

async fn a_lease_lapses_unless_renewed_and_its_next_holder_keeps_it(store: &dyn Store) {
    let [a, b, c] = rivals(store).await;
    assert!(wins(store, &a).await);
    sleep(LEASE + SHORT).await;
    store.renew(std::slice::from_ref(&a)).await.unwrap();
    assert_eq!(claim(store, &b).await, Claimed::Busy);

    // Only the holder's renewals count.
    eventually_async("the lease lapses", async || {
        store.renew(std::slice::from_ref(&b)).await.unwrap();
        sleep(SHORT).await;
        wins(store, &b).await
    })
    .await;
    store.renew(std::slice::from_ref(&a)).await.unwrap();
    finish(store, &a, Outcome::Failed).await;
    assert_eq!(claim(store, &a).await, Claimed::Busy);
    assert_eq!(claim(store, &c).await, Claimed::Busy);
}

async fn a_load_under_an_older_stamp_stores_nothing(store: &dyn Store) {
    let (slow, newer) = (lease(store, 1, 1).await, lease(store, 2, 2).await);
    assert!(wins(store, &slow).await && wins(store, &newer).await);
    finish(store, &slow, value(b"old")).await;
    assert_eq!(stored(store, &slow).await, None);
    finish(store, &newer, value(b"new")).await;
    finish(store, &slow, value(b"old")).await;
    assert_eq!(stored(store, &slow).await.as_deref(), Some(&b"new"[..]));
}

async fn an_unstorable_value_lets_all_load_and_a_failure_the_next(store: &dyn Store) {
    let [a, b, c] = rivals(store).await;
    assert!(wins(store, &a).await);
    finish(store, &a, Outcome::Failed).await;
    assert!(wins(store, &b).await);
    assert_eq!(claim(store, &c).await, Claimed::Busy);
    finish(store, &b, Outcome::Unstorable).await;
    assert!(wins(store, &a).await && wins(store, &c).await);
    finish(store, &c, value(b"fits")).await;
    assert_eq!(stored(store, &c).await.as_deref(), Some(&b"fits"[..]));
}

async fn a_failure_that_someone_waited_for_lets_all_load(store: &dyn Store) {
    let [a, b, c] = rivals(store).await;
    assert!(wins(store, &a).await && !wins(store, &b).await);
    finish(store, &a, Outcome::Failed).await;
    assert!(wins(store, &b).await);
    finish(store, &b, Outcome::Failed).await;
    assert!(wins(store, &a).await && wins(store, &c).await);
}

async fn a_churn_guard_logs_the_tags_that_are_deleted_with_it(store: &dyn Store) {
    let churn = Name::new("{org=1}:search:#");
    let tag = |item: usize| Name::new(&format!("{}item={item}", churn.text()));
    let delete = async |items: std::ops::Range<usize>| {
        let guards = Vec::from_iter(items.map(tag).chain([churn.clone()]));
        store.invalidate(&guards, &[]).await.unwrap();
    };
    let spares = async |token, item| {
        let held = store.churn(std::slice::from_ref(&churn)).await.unwrap();
        held[0].spares(token, &[tag(item)])
    };
    let first = ensure(store, &churn, LONG).await;
    assert!(spares(first, 1).await);
    delete(1..2).await;
    delete(2..3).await;
    let second = ensure(store, &churn, LONG).await;
    delete(3..4).await;
    for (item, since_first, since_second) in [(0, true, true), (2, false, true), (3, false, false)]
    {
        assert_eq!(spares(first, item).await, since_first, "{item}");
        assert_eq!(spares(second, item).await, since_second, "{item}");
    }
    delete(10..10 + CHURN_LOG).await;
    assert!(!spares(second, 0).await, "the log has lost its token");
}

async fn notices_are_sent_for_invalidations_and_awaited_leases(store: &dyn Store) {
    let mut notices = store.subscribe().await.unwrap();
    let mut next = async || timeout(DEADLINE, notices.next()).await.unwrap().unwrap();
    let (holder, waiter) = (lease(store, 1, 1).await, lease(store, 1, 2).await);
    assert!(wins(store, &holder).await);
    finish(store, &holder, Outcome::Failed).await;
    let sent = [b"one".to_vec(), b"two".to_vec()];
    store.invalidate(&[], &sent).await.unwrap();
    assert_eq!([next().await, next().await], [b"one", b"two"]);

    assert!(wins(store, &holder).await);
    assert_eq!(claim(store, &waiter).await, Claimed::Busy);
    finish(store, &holder, value(b"done")).await;
    assert_eq!(next().await, b"released");
}

async fn a_one_time_record_is_taken_once_and_expires(store: &dyn Store) {
    let [brief, lasting] = ["{user=1}:!csrf:aa", "{user=1}:!csrf:bb"].map(Name::new);
    let (epoch, codec, body) = (Token(1), Codec::default(), b"body");
    let record = OneTimeRecord { epoch, codec, body }.seal();
    store.put_once(&brief, &record, SHORT).await.unwrap();
    store.put_once(&lasting, &record, LONG).await.unwrap();
    sleep(2 * SHORT).await;
    assert_eq!(store.take_once(&brief).await.unwrap(), None);
    assert_eq!(store.take_once(&lasting).await.unwrap(), Some(record));
    assert_eq!(store.take_once(&lasting).await.unwrap(), None);
}

async fn a_purge_takes_only_its_owners_names(store: &dyn Store) {
    let owned = ["{org=1}", "{org=1}:members", "{user=5}:views:org=1"].map(Name::new);
    let others = [
        "{org=10}:members",
        "{org=2}:search:#org=1",
        "{suborg=1}",
        "{members}",
    ]
    .map(Name::new);
    for name in owned.iter().chain(&others) {
        ensure(store, name, LONG).await;
    }
    let owner = Owner::new("org", &IdValue::Int(1));
    assert_eq!(store.purge(&owner).await.unwrap(), 3);
    assert_eq!(tokens(store, &owned).await, [None; 3]);
    assert!(tokens(store, &others).await.iter().all(Option::is_some));
}
