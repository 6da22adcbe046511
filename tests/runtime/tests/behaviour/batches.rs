//! `get_many`. An echo's value is its seat.

use std::collections::HashSet;

use cache_harness::Links;

use crate::support::*;

on!([memory, redis, cluster]:
    results_come_in_the_order_asked_with_one_call_for_what_is_missing,
    an_empty_batch_calls_no_provider,
    a_batch_spans_tenants,
    a_key_without_batch_loads_each_entry_at_once,
    entries_that_loaded_are_kept_when_another_fails,
    a_failed_batch_is_an_error_and_is_not_cached,
    a_batch_of_the_wrong_length_is_an_error_and_is_not_cached,
    a_batch_joins_the_flight_or_lease_of_a_single_read,
    a_single_read_joins_the_flight_or_lease_of_a_batch,
    overlapping_batches_on_two_caches_load_each_entry_once,
    a_derived_batch_reads_its_sources_as_a_batch,
    an_emit_during_a_batch_discards_only_its_entries,
    entries_that_are_stale_in_different_ways_reload_in_one_call,
);
on!([redis, cluster]:
    a_cached_year_costs_one_round_trip_per_node,
    cached_tagged_entries_cost_two_round_trips_per_node,
);

async fn echoes(cache: &Cache, numbers: impl IntoIterator<Item = i64>) -> Result<Vec<i64>, Error> {
    let values = cache.get_many::<keys::Echo>(seats(numbers)).await?;
    Ok(values.iter().map(|value| **value).collect())
}

async fn begin_echoes(cache: &Cache, numbers: Vec<i64>) -> Begun<()> {
    let cache = cache.clone();
    begin(async move { assert_eq!(echoes(&cache, numbers.clone()).await.unwrap(), numbers) }).await
}

async fn results_come_in_the_order_asked_with_one_call_for_what_is_missing(world: &World) {
    let (cache, other) = (world.cache().await, world.cache().await);
    cache.echo(&org(1), &3.into()).await.unwrap();
    other.echo(&org(1), &5.into()).await.unwrap();
    let asked = [9, 3, 1, 9, 5, 7, 3, 1];
    for cache in [&cache, &cache, &other] {
        assert_eq!(echoes(cache, asked).await.unwrap(), asked);
    }
    assert_eq!(world.db.call_sizes::<keys::Echo>(), [1, 1, 3]);
}

async fn an_empty_batch_calls_no_provider(world: &World) {
    assert!(echoes(&world.cache().await, []).await.unwrap().is_empty());
    assert_eq!(world.db.calls::<keys::Echo>(), 0);
}

async fn a_batch_spans_tenants(world: &World) {
    let all: Vec<_> = (0..30)
        .map(|number| (org(number), SeatId(number as i64)))
        .collect();
    for cache in [world.cache().await, world.cache().await] {
        let values = cache.get_many::<keys::Echo>(&all).await.unwrap();
        assert!(values.iter().map(|value| **value).eq(0..30));
    }
    assert_eq!(world.db.call_sizes::<keys::Echo>(), [30]);
}

async fn a_key_without_batch_loads_each_entry_at_once(world: &World) {
    let cache = world.cache().await;
    let mut loads = [(); 3].map(|()| world.db.pause::<keys::Ticket>());
    let batch = begin(async move { cache.get_many::<keys::Ticket>(seats(0..3)).await }).await;
    for load in &mut loads {
        load.reached().await;
    }
    loads.into_iter().for_each(|load| load.resume());
    assert_eq!(batch.end().await.unwrap().len(), 3);
}

async fn entries_that_loaded_are_kept_when_another_fails(world: &World) {
    let cache = world.cache().await;
    world
        .db
        .script::<keys::Ticket>(async { Err(DbDown.into()) });
    let error = cache
        .get_many::<keys::Ticket>(seats(0..5))
        .await
        .unwrap_err();
    assert!(
        matches!(error, Error::Provider { key: "ticket", .. }),
        "{error}"
    );
    cache.get_many::<keys::Ticket>(seats(0..5)).await.unwrap();
    assert_eq!(world.db.calls::<keys::Ticket>(), 6);
}

async fn a_failed_batch_is_an_error_and_is_not_cached(world: &World) {
    let cache = world.cache().await;
    world.db.script::<keys::Echo>(async { Err(DbDown.into()) });
    world
        .db
        .script::<keys::Echo>(async { panic!("on purpose") });
    assert!(matches!(
        echoes(&cache, 0..3).await,
        Err(Error::Provider { .. })
    ));
    assert!(matches!(
        echoes(&cache, 0..3).await,
        Err(Error::Panicked { .. })
    ));
    assert_eq!(echoes(&cache, 0..3).await.unwrap(), [0, 1, 2]);
    assert_eq!(world.db.call_sizes::<keys::Echo>(), [3, 3, 3]);
}

async fn a_batch_of_the_wrong_length_is_an_error_and_is_not_cached(world: &World) {
    let cache = world.cache().await;
    let error = echoes(&cache, [-1, 1, 2]).await.unwrap_err();
    assert_eq!(
        error.to_string(),
        "the batch provider of `echo` returned 2 values for 3 entries"
    );
    assert_eq!(*cache.echo(&org(1), &(-1).into()).await.unwrap(), -1);
    assert_eq!(echoes(&cache, [1, 2]).await.unwrap(), [1, 2]);
}

async fn a_batch_joins_the_flight_or_lease_of_a_single_read(world: &World) {
    let (cache, other) = (world.cache().await, world.cache().await);
    let mut load = world.db.pause::<keys::Echo>();
    let single = begin_read::<keys::Echo>(&cache, (org(1), 1.into())).await;
    load.reached().await;
    let batches = [
        begin_echoes(&cache, vec![1, 2, 3]).await,
        begin_echoes(&other, vec![4, 1, 5]).await,
    ];
    until("both batches to load the rest", async || {
        world.db.calls::<keys::Echo>() == 3
    })
    .await;
    load.resume();
    single.end().await.unwrap();
    for batch in batches {
        batch.end().await;
    }
    assert_eq!(world.db.call_sizes::<keys::Echo>(), [1, 2, 2]);
}

async fn a_single_read_joins_the_flight_or_lease_of_a_batch(world: &World) {
    let (cache, other) = (world.cache().await, world.cache().await);
    let mut load = world.db.pause::<keys::Echo>();
    let batch = begin_echoes(&cache, vec![1, 2, 3]).await;
    load.reached().await;
    let here = begin_read::<keys::Echo>(&cache, (org(1), 2.into())).await;
    let there = begin_read::<keys::Echo>(&other, (org(1), 3.into())).await;
    sleep(BRIEF).await;
    load.resume();
    batch.end().await;
    assert_eq!(
        (*here.end().await.unwrap(), *there.end().await.unwrap()),
        (2, 3)
    );
    assert_eq!(world.db.call_sizes::<keys::Echo>(), [3]);
}

/// Each holds leases that the other wants, and neither provider returns until both are running.
async fn overlapping_batches_on_two_caches_load_each_entry_once(world: &World) {
    let (cache, other) = (world.cache().await, world.cache().await);
    let (mut low, mut high) = (
        world.db.pause::<keys::Echo>(),
        world.db.pause::<keys::Echo>(),
    );
    let mut batches = vec![begin_echoes(&cache, (0..20).collect()).await];
    low.reached().await;
    batches.push(begin_echoes(&other, (10..30).rev().collect()).await);
    high.reached().await;
    batches.push(begin_echoes(&cache, (0..30).collect()).await);
    sleep(BRIEF).await;
    low.resume();
    high.resume();
    for batch in batches {
        batch.end().await;
    }
    assert_eq!(world.db.call_sizes::<keys::Echo>(), [20, 10]);
}

async fn a_derived_batch_reads_its_sources_as_a_batch(world: &World) {
    let cache = world.cache().await;
    assert_eq!(*cache.double(&org(1), &2.into()).await.unwrap(), 4);
    cache.echo(&org(1), &4.into()).await.unwrap();
    let values = cache
        .get_many::<keys::Double>(seats([5, 2, 4, 1, 3]))
        .await
        .unwrap();
    assert_eq!(
        values.iter().map(|value| **value).collect::<Vec<_>>(),
        [10, 4, 8, 2, 6]
    );
    assert_eq!(world.db.call_sizes::<keys::Echo>(), [1, 1, 3]);
    assert_eq!(world.db.call_sizes::<keys::Double>(), [1, 4]);
}

async fn an_emit_during_a_batch_discards_only_its_entries(world: &World) {
    let (cache, other) = (world.cache().await, world.cache().await);
    let mut load = world.db.pause::<keys::Echo>();
    let batch = begin_echoes(&cache, (0..10).collect()).await;
    load.reached().await;
    other
        .emit(events::SeatsSold {
            org: org(1),
            seat: 2.into()..5.into(),
        })
        .await
        .unwrap();
    load.resume();
    batch.end().await;
    echoes(&other, 0..10).await.unwrap();
    assert_eq!(world.db.call_sizes::<keys::Echo>(), [10, 3]);
}

async fn entries_that_are_stale_in_different_ways_reload_in_one_call(world: &World) {
    let cache = world.cache().await;
    cache.get_many::<keys::Search>(seats(1..=3)).await.unwrap();
    // The first keeps its stored value under a dead tag, and the second loses it.
    cache.emit(item_changed(1)).await.unwrap();
    cache.search(&org(1), &2.into()).invalidate().await.unwrap();
    cache.get_many::<keys::Search>(seats(1..=4)).await.unwrap();
    assert_eq!(world.db.call_sizes::<keys::Search>(), [3, 3]);
}

/// The round trips that a new cache makes for `entries`, and the number of nodes that it asks.
async fn cost_when_stored<K: Versioned>(world: &World, entries: &[K::Ids]) -> (u64, u64) {
    let loader = world.cache().await;
    loader.get_many::<K>(entries).await.unwrap();
    loader.shutdown().await.unwrap();
    // No check of the primaries or of the modes may fall within the count. While a blocking task
    // runs, a paused clock does not skip ahead.
    tokio::time::pause();
    let (counting, counted) = std::sync::mpsc::channel::<()>();
    tokio::task::spawn_blocking(move || counted.recv_timeout(cache_harness::DEADLINE));
    let cache = world.polling_cache().await;
    world.proxy().reset_traffic();
    // A long pipeline is written in pieces, and a quick reply between two would count as a trip.
    world.proxy().delay(Links::Commands, ms(200));
    cache.get_many::<K>(entries).await.unwrap();
    let traffic = world.proxy().traffic(Links::Commands);
    tokio::time::resume();
    drop(counting);
    assert_eq!(world.db.call_sizes::<K>(), [entries.len()]);
    let nodes: HashSet<u16> = traffic
        .commands
        .iter()
        .map(|command| command.port)
        .collect();
    (traffic.round_trips, nodes.len() as u64)
}

async fn a_cached_year_costs_one_round_trip_per_node(world: &World) {
    let days = std::iter::successors(Some(day(1, 1).0), |day| day.tomorrow().ok());
    let year: Vec<_> = days
        .take(365)
        .map(|day| (org(1), ItemId(1), DayId(day)))
        .collect();
    let (round_trips, nodes) = cost_when_stored::<keys::Vacancy>(world, &year).await;
    assert_eq!(round_trips, nodes);
}

async fn cached_tagged_entries_cost_two_round_trips_per_node(world: &World) {
    let (round_trips, nodes) = cost_when_stored::<keys::Search>(world, &seats(0..365)).await;
    assert!(
        (2..=2 * nodes).contains(&round_trips),
        "{round_trips} on {nodes} nodes"
    );
}
