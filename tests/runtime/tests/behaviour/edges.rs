//! Which entries each kind of edge and flush reaches, and which it leaves.

use cache_runtime::Uuid;

use crate::support::*;

on!([memory, redis]:
    an_edge_reaches_the_entry_with_the_events_ids,
    every_reaches_all_values_of_an_id_within_the_tenant,
    emit_all_applies_each_event,
    invalidate_reaches_one_entry,
    a_flush_reaches_every_key_with_that_id,
    an_event_flushes_an_id_across_tenants,
    flush_key_reaches_one_key_of_all_tenants,
    flush_all_reaches_everything,
    a_fan_out_reaches_the_ids_that_it_returns,
    a_fan_out_combines_with_every,
    a_failing_fan_out_is_widened_and_logged,
    a_panicking_fan_out_is_widened,
    a_slow_fan_out_is_widened,
    a_widened_fan_out_keeps_a_known_tenant,
    a_slow_fan_out_does_not_delay_the_other_edges,
);

/// Two users in each of two orgs.
fn profiles() -> [(OrgId, UserId); 4] {
    [(1, 1), (1, 2), (2, 1), (2, 2)].map(|(o, u)| (org(o), user(u)))
}

/// The positions in [`profiles`] of the entries that `change` reloads.
async fn reloaded<T>(
    world: &World,
    cache: &Cache,
    change: impl Future<Output = Result<T, Error>>,
) -> Vec<usize> {
    let reloaded = world
        .reloads::<keys::Profile, _>(cache, &profiles(), change)
        .await;
    (0..4)
        .filter(|at| reloaded.contains(&profiles()[*at]))
        .collect()
}

fn user_changed(o: usize, u: usize) -> events::UserChanged {
    events::UserChanged {
        org: org(o),
        user: user(u),
    }
}

async fn an_edge_reaches_the_entry_with_the_events_ids(world: &World) {
    let cache = world.cache().await;
    assert_eq!(
        reloaded(world, &cache, cache.emit(user_changed(1, 2))).await,
        [1]
    );

    let accounts = [1, 2].map(|number| AccountId(Uuid::from_u128(number)));
    let emit = cache.emit(events::AccountChanged {
        account: accounts[1],
    });
    assert_eq!(
        world
            .reloads::<keys::Balance, _>(&cache, &accounts, emit)
            .await,
        accounts[1..]
    );
}

async fn every_reaches_all_values_of_an_id_within_the_tenant(world: &World) {
    let cache = world.cache().await;
    assert_eq!(
        reloaded(world, &cache, cache.emit(org_changed(2))).await,
        [2, 3]
    );
}

async fn emit_all_applies_each_event(world: &World) {
    let cache = world.cache().await;
    let events: [Event; 2] = [user_changed(1, 1).into(), org_changed(2).into()];
    assert_eq!(
        reloaded(world, &cache, cache.emit_all(events)).await,
        [0, 2, 3]
    );
    assert!(
        reloaded(world, &cache, cache.emit_all(Vec::<Event>::new()))
            .await
            .is_empty()
    );
}

async fn invalidate_reaches_one_entry(world: &World) {
    let (cache, (org, user)) = (world.cache().await, (org(2), user(1)));
    assert_eq!(
        reloaded(world, &cache, cache.profile(&org, &user).invalidate()).await,
        [2]
    );
}

async fn a_flush_reaches_every_key_with_that_id(world: &World) {
    let cache = world.cache().await;
    cache.plain(&org(1)).await.unwrap();
    cache.settings().await.unwrap();
    assert_eq!(reloaded(world, &cache, cache.flush(&org(1))).await, [0, 1]);
    assert_eq!(version(cache.plain(&org(1))).await, 2);
    assert_eq!(version(cache.settings().fresh()).await, 1);

    let closed = cache.emit(events::OrgClosed { org: org(2) });
    assert_eq!(reloaded(world, &cache, closed).await, [2, 3]);
}

async fn an_event_flushes_an_id_across_tenants(world: &World) {
    let cache = world.cache().await;
    let closed = cache.emit(events::UserClosed { user: user(2) });
    assert_eq!(reloaded(world, &cache, closed).await, [1, 3]);
}

async fn flush_key_reaches_one_key_of_all_tenants(world: &World) {
    let cache = world.cache().await;
    cache.plain(&org(1)).await.unwrap();
    assert_eq!(
        reloaded(world, &cache, cache.flush_key::<keys::Profile>()).await,
        [0, 1, 2, 3]
    );
    assert_eq!(version(cache.plain(&org(1)).fresh()).await, 1);
}

async fn flush_all_reaches_everything(world: &World) {
    let cache = world.cache().await;
    cache.settings().await.unwrap();
    assert_eq!(
        reloaded(world, &cache, cache.flush_all()).await,
        [0, 1, 2, 3]
    );
    assert_eq!(version(cache.settings()).await, 2);
}

async fn reloaded_by_app(world: &World, cache: &Cache) -> Vec<OrgId> {
    let emit = cache.emit(events::AppChanged { app: 1.into() });
    world
        .reloads::<keys::Plain, _>(cache, &[1, 2, 3].map(org), emit)
        .await
}

async fn a_fan_out_reaches_the_ids_that_it_returns(world: &World) {
    let cache = world.cache().await;
    assert_eq!(reloaded_by_app(world, &cache).await, []);
    world.db.set_orgs_with_app([3, 1, 3].map(org));
    assert_eq!(reloaded_by_app(world, &cache).await, [1, 3].map(org));
}

async fn a_fan_out_combines_with_every(world: &World) {
    let cache = world.cache().await;
    world.db.set_orgs_with_app([org(2)]);
    let renamed = cache.emit(events::AppRenamed { app: 1.into() });
    assert_eq!(reloaded(world, &cache, renamed).await, [2, 3]);
}

async fn a_failing_fan_out_is_widened_and_logged(world: &World) {
    let cache = world.cache().await;
    cache.strict(&org(1)).await.unwrap();
    world.db.script::<OrgsWithApp>(async { Err(DbDown.into()) });
    assert_eq!(reloaded_by_app(world, &cache).await, [1, 2, 3].map(org));
    assert!(warned(&["orgs_with_app", "plain", "the database is down"]));
    assert_eq!(
        version(cache.strict(&org(1))).await,
        1,
        "other keys are left"
    );
}

async fn a_panicking_fan_out_is_widened(world: &World) {
    let cache = world.cache().await;
    world
        .db
        .script::<OrgsWithApp>(async { panic!("on purpose") });
    assert_eq!(reloaded_by_app(world, &cache).await, [1, 2, 3].map(org));
    assert!(warned(&["orgs_with_app", "panicked"]));
}

async fn a_slow_fan_out_is_widened(world: &World) {
    let (cache, orgs) = (world.cache().await, [1, 2].map(org));
    world.db.script::<OrgsWithApp>(std::future::pending());
    let rushed = cache.emit(events::AppRushed { app: 1.into() });
    assert_eq!(
        world.reloads::<keys::Hasty, _>(&cache, &orgs, rushed).await,
        orgs
    );
    assert!(warned(&["orgs_with_app", "no answer in 100ms"]));
}

async fn a_widened_fan_out_keeps_a_known_tenant(world: &World) {
    let cache = world.cache().await;
    let removed = || {
        cache.emit(events::AppRemoved {
            org: org(1),
            app: 1.into(),
        })
    };
    assert_eq!(reloaded(world, &cache, removed()).await, [0]);
    world
        .db
        .script::<UsersWithApp>(async { Err(DbDown.into()) });
    assert_eq!(reloaded(world, &cache, removed()).await, [0, 1]);
}

async fn a_slow_fan_out_does_not_delay_the_other_edges(world: &World) {
    let cache = world.cache().await;
    cache.settings().await.unwrap();
    world.db.write();
    let mut fan_out = world.db.pause::<OrgsWithApp>();
    let emit = begin_emit(&cache, events::AppChanged { app: 1.into() }).await;
    fan_out.reached().await;
    assert_eq!(version(cache.settings()).await, 2);
    fan_out.resume();
    emit.end().await;
}
