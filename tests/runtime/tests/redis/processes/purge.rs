//! Removing one tenant's bytes.

use super::support::*;

/// Ids that contain the purged one, or would match it as a glob or as part of a name.
const LOOK_ALIKES: [&str; 9] = [
    "acme2",
    "acm",
    "xacme",
    "Acme",
    "acme}",
    "acme:prices",
    "x:org=acme",
    "*",
    "ac?e",
];

on_both_stores!(
    purge_counts_what_it_removes_and_every_process_loads_again,
    purge_leaves_look_alike_tenants_alone,
    purging_an_id_that_looks_like_a_pattern_touches_no_other,
    purge_leaves_other_namespaces_alone,
    purge_tells_ids_of_different_kinds_apart,
);

/// Reads an entry that `org` leads, and one where it comes second.
async fn versions(cache: &Cache, org: &str) -> [u64; 2] {
    let (org, user) = (org.into(), "user-1".into());
    [
        *cache.prices(&org).fresh().await.unwrap(),
        *cache.membership(&user, &org).fresh().await.unwrap(),
    ]
}

async fn purge_counts_what_it_removes_and_every_process_loads_again(Pair { a, b, db, .. }: &Pair) {
    assert_eq!(
        [versions(a, "acme").await, versions(b, "acme").await],
        [[1; 2]; 2]
    );
    a.search(&org()).await.unwrap();
    let token = a.invite().issue(&org(), &7).await.unwrap();

    db.write(2);
    // Three entries, the tag and churn guards of one, and the token.
    assert_eq!(a.purge(&org()).await.unwrap(), 6);
    assert_eq!(a.stats().local_entries, 0);
    assert_eq!(b.invite().consume(&org(), &token).await.unwrap(), None);
    assert_eq!(a.purge(&org()).await.unwrap(), 0);
    assert_eq!(
        [versions(b, "acme").await, versions(a, "acme").await],
        [[2; 2]; 2]
    );
}

async fn purge_leaves_look_alike_tenants_alone(Pair { a, b, db, .. }: &Pair) {
    for org in LOOK_ALIKES.into_iter().chain(["acme"]) {
        versions(a, org).await;
    }
    db.write(2);
    assert_eq!(a.purge(&org()).await.unwrap(), 2);
    for org in LOOK_ALIKES {
        assert_eq!(versions(b, org).await, [1; 2], "{org}");
    }
}

async fn purging_an_id_that_looks_like_a_pattern_touches_no_other(Pair { a, b, db, .. }: &Pair) {
    versions(a, "acme").await;
    for org in LOOK_ALIKES.into_iter().chain(["", "[a]cme", "\\"]) {
        versions(a, org).await;
        assert_eq!(a.purge(&OrgId::from(org)).await.unwrap(), 2, "{org}");
    }
    db.write(2);
    assert_eq!(versions(b, "acme").await, [1; 2]);
}

async fn purge_leaves_other_namespaces_alone(pair: &Pair) {
    let mut neighbours = Vec::new();
    for namespace in ["app2", "app:x", "app:", "x:app"] {
        let cache = pair.builder().namespace(namespace).build().await.unwrap();
        versions(&cache, "acme").await;
        neighbours.push(cache);
    }
    versions(&pair.a, "acme").await;
    pair.db.write(2);
    assert_eq!(pair.a.purge(&org()).await.unwrap(), 2);
    for cache in neighbours {
        assert_eq!(versions(&cache, "acme").await, [1; 2]);
    }
}

async fn purge_tells_ids_of_different_kinds_apart(Pair { a, b, db, .. }: &Pair) {
    versions(a, "user-1").await;
    db.write(2);
    assert_eq!(a.purge(&UserId::from("user-1")).await.unwrap(), 1);
    assert_eq!(versions(b, "user-1").await, [1, 2]);
}

#[tokio::test]
async fn purge_removes_every_key_of_a_large_tenant_in_small_steps() {
    let site = Site::start();
    let node = site.node().await;
    for org in ["acme", "other"] {
        // In batches that even a busy machine stores well within their leases.
        for first in (0..1500).step_by(50) {
            let seats = (first..first + 50).map(|item| (OrgId::from(org), ItemId(item)));
            node.get_many::<keys::Seat>(seats).await.unwrap();
        }
        versions(&node, org).await;
    }
    site.redis.run(&["SET", "app:notes:org=acme", "not ours"]);
    let mut expected = site.keys();
    expected.retain(|key| !key.contains("org=acme") || key.contains("notes"));

    node.proxy.reset_traffic();
    assert_eq!(node.purge(&org()).await.unwrap(), 1502);
    assert_eq!(site.keys(), expected);
    assert!(node.proxy.traffic(Links::Commands).count("SCAN") > 1);
    assert_eq!(site.redis.command_count("KEYS"), 0);
}
