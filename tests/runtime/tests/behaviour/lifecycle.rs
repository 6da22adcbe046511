//! The global cache, shutdown, and dropping a cache.

use crate::support::*;

on!([memory]: the_global_cache_is_installed_once);
on!([memory, redis]:
    shutdown_waits_for_a_load_and_refuses_new_work,
    shutdown_waits_for_an_emit,
    shutdown_lets_a_derived_load_read_its_sources,
    shutdown_leaves_no_task,
    dropping_the_last_clone_leaves_no_task,
    a_load_outlives_its_caller_and_its_cache,
);

async fn no_task_is_left() {
    let metrics = tokio::runtime::Handle::current().metrics();
    until("every task to end", async || metrics.num_alive_tasks() == 0).await;
}

async fn begin_shutdown(cache: &Cache) -> Begun<Result<(), Error>> {
    let cache = cache.clone();
    begin(async move { cache.shutdown().await }).await
}

async fn the_global_cache_is_installed_once(world: &World) {
    assert!(matches!(Cache::global(), Err(Error::NotInstalled)));
    let cache = world.cache().await;
    cache.base(&org(1)).await.unwrap();
    cache.install().unwrap();
    assert!(matches!(
        world.cache().await.install(),
        Err(Error::AlreadyInstalled)
    ));
    drop(cache);
    let global = Cache::global().unwrap();
    assert!(global.base(&org(1)).peek().is_some());
    assert_eq!(version(global.plain(&org(1))).await, 1);
}

async fn shutdown_waits_for_a_load_and_refuses_new_work(world: &World) {
    let cache = world.cache().await;
    let mut load = world.db.pause::<keys::Plain>();
    let read = begin_read::<keys::Plain>(&cache, org(1)).await;
    load.reached().await;
    let shutdown = begin_shutdown(&cache).await;
    assert!(matches!(cache.plain(&org(2)).await, Err(Error::Closed)));
    sleep(BRIEF).await;
    assert!(!shutdown.0.is_finished());
    load.resume();
    assert_eq!(read.version().await, 1);
    shutdown.end().await.unwrap();

    assert!(matches!(cache.plain(&org(1)).await, Err(Error::Closed)));
    assert!(matches!(
        cache.emit(org_changed(1)).await,
        Err(Error::Closed)
    ));
    assert!(matches!(cache.flush_all().await, Err(Error::Closed)));
    cache.shutdown().await.unwrap();
}

async fn shutdown_waits_for_an_emit(world: &World) {
    let (cache, other) = (world.cache().await, world.cache().await);
    other.strict(&org(1)).await.unwrap();
    world.db.write();
    let delete = world.hold_delete();
    let emit = begin_emit(&cache, org_changed(1)).await;
    delete.reached().await;
    emit.0.abort();
    let shutdown = begin_shutdown(&cache).await;
    sleep(BRIEF).await;
    assert!(!shutdown.0.is_finished());
    drop(delete);
    shutdown.end().await.unwrap();
    assert_eq!(version(other.strict(&org(1))).await, 2);
}

async fn shutdown_lets_a_derived_load_read_its_sources(world: &World) {
    let cache = world.cache().await;
    let read = begin_read::<keys::Top>(&cache, org(1)).await;
    cache.shutdown().await.unwrap();
    assert_eq!(read.version().await, 1);
}

async fn used_cache(world: &World) -> Cache {
    let cache = world.cache().await;
    cache.top(&org(1)).await.unwrap();
    cache.emit(org_changed(2)).await.unwrap();
    assert!(
        tokio::runtime::Handle::current()
            .metrics()
            .num_alive_tasks()
            > 0
    );
    cache
}

async fn shutdown_leaves_no_task(world: &World) {
    let cache = used_cache(world).await;
    cache.shutdown().await.unwrap();
    no_task_is_left().await;
    assert_eq!(cache.stats().local_entries, 0);
}

async fn dropping_the_last_clone_leaves_no_task(world: &World) {
    let cache = used_cache(world).await;
    let clone = cache.clone();
    drop(cache);
    sleep(BRIEF).await;
    clone.emit(org_changed(1)).await.unwrap();
    drop(clone);
    no_task_is_left().await;
}

async fn a_load_outlives_its_caller_and_its_cache(world: &World) {
    let mut load = world.db.pause::<keys::Plain>();
    let read = begin_read::<keys::Plain>(&world.cache().await, org(1)).await;
    load.reached().await;
    read.0.abort();
    assert!(read.0.await.unwrap_err().is_cancelled());
    world.db.write();
    load.resume();
    no_task_is_left().await;
    assert_eq!(version(world.cache().await.plain(&org(1))).await, 1);
}
