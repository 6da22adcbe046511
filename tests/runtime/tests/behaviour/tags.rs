//! Value tags. A search is tagged with the item that has its seat's number.

use cache_harness::{Command, Links};

use crate::support::*;

on!([memory, redis, cluster]:
    a_tag_reaches_the_values_that_carry_it_within_the_tenant,
    a_tag_reaches_a_value_that_another_cache_loaded,
    a_value_answers_to_the_tags_of_its_latest_load,
    a_tag_combines_with_every,
    a_tag_combines_with_a_fan_out,
    a_derived_value_answers_to_the_tags_of_its_source,
    an_undeclared_tag_is_an_error,
    a_tag_emitted_during_the_first_load_is_not_missed,
    a_tag_emitted_during_a_reload_is_not_missed,
    readers_who_join_an_overtaken_load_get_the_new_value,
    a_tag_emitted_during_a_derived_load_is_not_missed,
    a_busy_key_does_not_starve,
);
on!([redis, cluster]: a_load_that_ends_between_the_two_deletes_is_not_kept);

fn first() -> (OrgId, SeatId) {
    (org(1), SeatId(1))
}

/// Two searches in each of two orgs.
fn searches() -> [(OrgId, SeatId); 4] {
    [(1, 1), (1, 2), (2, 1), (2, 2)].map(|(o, seat)| (org(o), SeatId(seat)))
}

async fn a_tag_reaches_the_values_that_carry_it_within_the_tenant(world: &World) {
    let (cache, all) = (world.cache().await, searches());
    world.db.set_tags([7]);
    let reloads = async |item| {
        world
            .reloads::<keys::Search, _>(&cache, &all, cache.emit(item_changed(item)))
            .await
    };
    assert_eq!(reloads(2).await, all[1..2]);
    assert_eq!(reloads(7).await, all[..2]);
    assert_eq!(reloads(9).await, []);
}

async fn a_tag_reaches_a_value_that_another_cache_loaded(world: &World) {
    let (loader, cache) = (world.cache().await, world.cache().await);
    loader.get_many::<keys::Search>(searches()).await.unwrap();
    let emit = cache.emit(item_changed(1));
    assert_eq!(
        world
            .reloads::<keys::Search, _>(&cache, &searches(), emit)
            .await,
        [first()]
    );
    assert_eq!(
        version(loader.get::<keys::Search>(&first()).fresh()).await,
        2
    );
    assert_eq!(world.db.call_sizes::<keys::Search>(), [4, 1]);
}

async fn a_value_answers_to_the_tags_of_its_latest_load(world: &World) {
    let cache = world.cache().await;
    let reloads = async |item| {
        world
            .reloads::<keys::Search, _>(&cache, &[first()], cache.emit(item_changed(item)))
            .await
            .len()
    };
    world.db.set_tags([7]);
    assert_eq!(reloads(8).await, 0);
    world.db.set_tags([8]);
    assert_eq!(
        [reloads(7).await, reloads(7).await, reloads(8).await],
        [1, 0, 1]
    );
}

async fn a_tag_combines_with_every(world: &World) {
    let cache = world.cache().await;
    let all = [(1, 1), (1, 2), (2, 1), (1, 3)].map(|(o, u)| (org(o), user(u)));
    cache.get::<keys::Picks>(&all[3]).await.unwrap();
    world.db.set_tags([7]);
    let emit = cache.emit(item_changed(7));
    assert_eq!(
        world.reloads::<keys::Picks, _>(&cache, &all, emit).await,
        all[..2]
    );
    let emit = cache.emit(events::PickChanged {
        org: org(1),
        user: user(2),
        item: 7.into(),
    });
    assert_eq!(
        world.reloads::<keys::Picks, _>(&cache, &all, emit).await,
        all[1..2]
    );
}

async fn a_tag_combines_with_a_fan_out(world: &World) {
    let (cache, all) = (world.cache().await, searches());
    let recall = || {
        cache.emit(events::ItemRecalled {
            app: 1.into(),
            item: 2.into(),
        })
    };
    world.db.set_orgs_with_app([org(2)]);
    assert_eq!(
        world
            .reloads::<keys::Search, _>(&cache, &all, recall())
            .await,
        all[3..]
    );
    world.db.script::<OrgsWithApp>(async { Err(DbDown.into()) });
    assert_eq!(
        world.reloads::<keys::Page, _>(&cache, &all, recall()).await,
        all
    );
}

async fn a_derived_value_answers_to_the_tags_of_its_source(world: &World) {
    let (loader, cache) = (world.cache().await, world.cache().await);
    loader.get_many::<keys::Page>(searches()).await.unwrap();
    let emit = cache.emit(item_changed(1));
    assert_eq!(
        world
            .reloads::<keys::Page, _>(&cache, &searches(), emit)
            .await,
        [first()]
    );
    assert_eq!(version(loader.get::<keys::Page>(&first()).fresh()).await, 2);
    assert_eq!(world.db.calls::<keys::Page>(), 5);
}

async fn an_undeclared_tag_is_an_error(world: &World) {
    let cache = world.cache().await;
    world.db.set_caching(|loaded| loaded.tag(&AppId(1)));
    let error = cache.get::<keys::Search>(&first()).await.unwrap_err();
    assert!(
        matches!(
            error,
            Error::UndeclaredTag {
                key: "search",
                id: "app",
                ..
            }
        ),
        "{error}"
    );
}

/// Emits the first search's tag on another cache, unheard, while `Paused` loads for a read of `K`.
async fn overtake<K, Paused>(world: &World, loader: &Cache)
where
    K: Versioned<Ids = (OrgId, SeatId)>,
    Paused: Key,
{
    let writer = world.cache().await;
    world.drop_notices();
    let mut load = world.db.pause::<Paused>();
    let read = begin_read::<K>(loader, first()).await;
    load.reached().await;
    world.db.write();
    writer.emit(item_changed(1)).await.unwrap();
    load.resume();
    read.end().await.unwrap();
    assert_eq!(version(writer.get::<K>(&first())).await, 2);
    assert_eq!(version(loader.get::<K>(&first()).fresh()).await, 2);
}

/// The tag's guard does not exist yet, so only the churn guard can tell.
async fn a_tag_emitted_during_the_first_load_is_not_missed(world: &World) {
    overtake::<keys::Search, keys::Search>(world, &world.cache().await).await;
}

async fn a_tag_emitted_during_a_reload_is_not_missed(world: &World) {
    let loader = world.cache().await;
    loader.get::<keys::Search>(&first()).await.unwrap();
    loader.emit(item_changed(1)).await.unwrap();
    overtake::<keys::Search, keys::Search>(world, &loader).await;
}

async fn a_tag_emitted_during_a_derived_load_is_not_missed(world: &World) {
    overtake::<keys::Page, keys::Page>(world, &world.cache().await).await;
}

async fn readers_who_join_an_overtaken_load_get_the_new_value(world: &World) {
    let (cache, other) = (world.cache().await, world.cache().await);
    let mut load = world.db.pause::<keys::Search>();
    let starter = begin_read::<keys::Page>(&cache, first()).await;
    load.reached().await;
    world.db.write();
    cache.emit(item_changed(1)).await.unwrap();
    let search = begin_read::<keys::Search>(&cache, first()).await;
    let page = begin_read::<keys::Page>(&cache, first()).await;
    load.resume();
    assert_eq!((search.version().await, page.version().await), (2, 2));
    starter.end().await.unwrap();
    for cache in [cache, other] {
        assert_eq!(version(cache.get::<keys::Page>(&first())).await, 2);
        assert_eq!(version(cache.get::<keys::Search>(&first())).await, 2);
    }
}

/// Were the tag deleted first, the load would make it anew, find the churn guard intact, and stay.
async fn a_load_that_ends_between_the_two_deletes_is_not_kept(world: &World) {
    let (loader, writer) = (world.cache().await, world.cache().await);
    let deletes = |command: &Command, end: &str| {
        // A churn guard is deleted by a script, which is given two arguments.
        let key = match command.args.len() {
            1 if command.is("DEL") => 0,
            5 if command.is("EVALSHA") => 2,
            _ => return false,
        };
        command.args[key].ends_with(end.as_bytes())
    };
    let mut load = world.db.pause::<keys::Search>();
    let read = begin_read::<keys::Search>(&loader, first()).await;
    load.reached().await;
    world.db.write();
    let churn = world
        .proxy()
        .hold_request(move |command| deletes(command, ":search:#"));
    let emit = begin_emit(&writer, item_changed(1)).await;
    churn.wait_until_held_async().await;
    load.resume();
    assert_eq!(read.version().await, 1);
    churn.release();
    emit.end().await;
    assert_eq!(version(writer.get::<keys::Search>(&first())).await, 2);

    let commands = world.proxy().traffic(Links::Commands).commands;
    let position = |end| {
        commands
            .iter()
            .position(|command| deletes(command, end))
            .unwrap()
    };
    assert!(position(":search:#") < position(":search:#item=1"));
}

async fn a_busy_key_does_not_starve(world: &World) {
    let (cache, writer) = (world.cache().await, world.cache().await);
    for _ in 0..5 {
        let writer = writer.clone();
        world.db.script::<keys::Search>(async move {
            // These are more tags than the churn guard's log keeps.
            writer.emit_all((9..300).map(item_changed)).await?;
            Ok(())
        });
    }
    for _ in 0..5 {
        cache.get::<keys::Search>(&first()).await.unwrap();
    }
    writer.get::<keys::Search>(&first()).await.unwrap();
    assert_eq!(
        world.db.calls::<keys::Search>(),
        2,
        "the second load knows the tags of the first"
    );
}
