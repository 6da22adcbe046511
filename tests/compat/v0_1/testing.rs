use cache_runtime::BoxError;
use cache_runtime::testing::{Edge, Hold, Invalidation, Load, Step, TestStore, accessor};

use super::app::*;

async fn on(store: &TestStore) -> Cache {
    Cache::builder(Db::default()).test_store(store).build().await.unwrap()
}

#[tokio::test]
async fn a_derived_provider_needs_no_cache() -> Result<(), BoxError> {
    let members = accessor::<keys::Members>(vec![owner()]);
    assert_eq!(Db::default().role_map(&org(), &members).await?.len(), 1);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_test_store_records_what_happens() -> Result<(), BoxError> {
    let store = TestStore::new();
    let cache = on(&store.clone()).await;
    cache.members(&org()).await?;
    let ids = vec![("org", ORG.to_owned())];
    assert!(matches!(&store.loads()[..], [Load { key: "members", ids: loaded, .. }] if *loaded == ids));
    assert_eq!(store.loads_of::<keys::Members>(), [org()]);

    cache.emit(events::MemberChanged { org: org() }).await?;
    cache.members(&org()).invalidate().await?;
    cache.flush_key::<keys::Members>().await?;
    cache.flush(&org()).await?;
    cache.flush_all().await?;
    let expected = [
        Invalidation::Event("member.changed", ids.clone()),
        Invalidation::Entry("members", ids),
        Invalidation::Key("members"),
        Invalidation::Id("org", ORG.to_owned()),
        Invalidation::Everything,
    ];
    assert_eq!(store.invalidations(), expected);
    assert_eq!(store.events::<Cache>(), [events::MemberChanged { org: org() }.into()]);

    store.clear_record();
    let unexercised = store.unexercised_edges::<Cache>();
    assert!(store.loads().is_empty() && unexercised.contains(&Edge::Flush("org.deleted", "org")));
    assert!(!unexercised.contains(&Edge::Invalidates("member.changed", "members")));
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_test_store_breaks_on_demand() -> Result<(), BoxError> {
    let store = TestStore::default();
    let (one, other) = (on(&store).await, on(&store).await);

    store.drop_notices(true);
    let hold: Hold = store.hold(Step::ReadReply);
    let release = async {
        hold.reached().await;
        hold.release();
    };
    let org = org();
    tokio::join!(other.members(&org), release).0?;
    drop(store.hold(Step::Invalidation));
    one.emit(added()).await?;
    assert!(other.members(&org).peek().is_some());

    one.members(&org).await?;
    store.evict_all();
    one.members(&org).fresh().await?;
    assert_eq!(store.loads().len(), 3);

    store.set_down(true);
    assert!(one.emit(added()).await?.is_deferred());
    Ok(())
}
