//! Delivery to the application's own sinks.

use std::time::{Duration, Instant};

use cache_harness::eventually_async;
use cache_outbox::{Aggregate, DeadLetters, SinkError, SinkOptions, record};

use crate::support::{ACME, Db, Probe, Site, TestDb, changed, item, name, options};

on_every_database!(any: duplicates_and_older_versions_are_skipped_on_request);
on_every_database!(
    a_failing_event_backs_off_alone_and_dies_with_its_error,
    a_panic_or_a_timeout_is_one_failed_attempt,
    a_stuck_sink_never_delays_the_cache,
    retry_after_pauses_the_whole_sink,
    a_cooldown_survives_a_restart,
    a_follower_waits_for_a_dead_letter_but_not_for_an_unwanted_event,
    concurrency_spreads_even_a_few_events,
);
on_databases!(contradictory_options_are_refused: sqlite);

async fn a_failing_event_backs_off_alone_and_dies_with_its_error<DB: Db>(db: TestDb<DB>) {
    let site = Site::new(db).await;
    let sink = Probe::answering(|message| match (item(message), message.failures) {
        (2, _) | (3, 0) => Err("it's \0 down?".into()),
        _ => Ok(()),
    });
    let first = Duration::from_millis(500);
    let search = options("search").max_attempts(3).backoff(first, first * 10);
    let ids = site.queue("search", 1..=4).await;
    let _relay = site
        .outbox
        .relay()
        .sink(search, sink.clone())
        .start()
        .await
        .unwrap();
    site.drained("search").await;

    let mut items = sink.items();
    assert_eq!(items[..4], [1, 2, 3, 4]);
    items.sort();
    assert_eq!(items, [1, 2, 2, 2, 3, 3, 4]);
    let mut tries = sink.calls();
    tries.retain(|(_, message)| message.id == ids[1]);
    // Lower bounds, which load cannot break. The database rounds to a millisecond.
    let least = first / 2 - Duration::from_millis(2);
    assert!(tries[1].0 - tries[0].0 >= least && tries[2].0 - tries[1].0 >= least * 2);
    let dead = site.dead().await;
    let [dead] = dead.try_into().unwrap();
    assert_eq!(
        (dead.id, dead.sink, dead.attempts),
        (Some(ids[1]), name("search"), 3)
    );
    assert_eq!(dead.error, "it's \u{fffd} down?");
}

async fn a_panic_or_a_timeout_is_one_failed_attempt<DB: Db>(db: TestDb<DB>) {
    let site = Site::new(db).await;
    let panics = Probe::answering(|message| match item(message) {
        1 => panic!("a sink's bug"),
        _ => Ok(()),
    });
    site.raise([1, 2]).await;
    let hangs = options("hangs")
        .max_attempts(2)
        .timeout(Duration::from_millis(10));
    let relay = site.outbox.relay().sink(hangs, Probe::held());
    let relay = relay.sink(options("panics").max_attempts(2), panics.clone());
    relay.run_once().await.unwrap();

    assert_eq!(panics.items(), [1, 2, 1]);
    let dead = site.dead().await;
    let dead = Vec::from_iter(dead.iter().map(|letter| (&*letter.error, letter.attempts)));
    let late = ("no answer in 10ms", 2);
    assert_eq!(dead, [late, ("the sink panicked", 2), late]);
}

async fn a_stuck_sink_never_delays_the_cache<DB: Db>(db: TestDb<DB>) {
    let (site, stuck) = (Site::new(db).await, Probe::held());
    let relay = site
        .outbox
        .relay()
        .batch_size(2)
        .sink(options("stuck"), stuck.clone());
    let failing = Probe::answering(|_| Err("down".into()));
    let relay = relay.sink(SinkOptions::new(name("failing")), failing);
    let _relay = relay.start().await.unwrap();
    site.raise([0]).await;
    stuck.called(1).await;

    let old = site.stock(9).await;
    site.raise(1..10).await;
    site.drained("cache").await;
    assert_ne!(site.stock(9).await, old);
    assert_eq!(site.backlog("stuck").await.pending, 10);
    assert_eq!(site.backlog("failing").await.pending, 10);
    assert_eq!(site.db.count("cache_outbox").await, 0);
}

async fn retry_after_pauses_the_whole_sink<DB: Db>(db: TestDb<DB>) {
    const PAUSE: Duration = Duration::from_millis(600);
    let site = Site::new(db).await;
    let sink = Probe::answering(|message| match (item(message), message.failures) {
        (1, 0) => Err(SinkError::retry_after(PAUSE, "slow down")),
        _ => Ok(()),
    });
    site.queue("cdn", 1..=3).await;
    let relay = site.outbox.relay().sink(options("cdn"), sink.clone());
    let _relay = relay.start().await.unwrap();
    site.drained("cdn").await;
    let calls = sink.calls();
    assert_eq!(calls.len(), 4);
    assert!(calls[1].0 - calls[0].0 >= PAUSE);
}

async fn a_cooldown_survives_a_restart<DB: Db>(db: TestDb<DB>) {
    const COOLDOWN: Duration = Duration::from_secs(1);
    let (site, sink) = (Site::new(db).await, Probe::new());
    let cdn = options("cdn").after(name("cache"), COOLDOWN);
    let relay = || site.outbox.relay().sink(cdn.clone(), sink.clone());
    relay().run_once().await.unwrap();

    // The relay that starts the cooldown does not even have the sink, and is gone before it ends.
    site.raise([1]).await;
    let start = Instant::now();
    assert_eq!(site.outbox.relay().run_once().await.unwrap().delivered, 1);
    assert_eq!(site.backlog("cdn").await.pending, 1);
    let _relay = relay().start().await.unwrap();
    site.drained("cdn").await;
    let [(called, _)] = sink.calls().try_into().unwrap();
    assert!(called - start >= COOLDOWN - Duration::from_millis(2));
}

async fn a_follower_waits_for_a_dead_letter_but_not_for_an_unwanted_event<DB: Db>(db: TestDb<DB>) {
    let (site, follower) = (Site::new(db).await, Probe::new());
    let relay = |first: Probe| {
        let cdn = options("cdn").after(name("search"), Duration::ZERO);
        let relay = site.outbox.relay().sink(cdn, follower.clone());
        relay
            .sink(options("search").matching("stock.*"), first)
            .run_once()
    };
    let names = |sink: &Probe| Vec::from_iter(sink.messages().iter().map(|each| each.name));
    site.raise([1]).await;
    site.insert("user.renamed", r#"{"user": 1}"#).await;
    let first = Probe::rejecting();
    assert_eq!(relay(first.clone()).await.unwrap().skipped, 1);
    assert_eq!(names(&first), ["stock.changed"]);
    assert_eq!(names(&follower), ["user.renamed"]);

    site.outbox.replay_dead(&DeadLetters::all()).await.unwrap();
    relay(Probe::new()).await.unwrap();
    assert_eq!(names(&follower), ["user.renamed", "stock.changed"]);
}

async fn duplicates_and_older_versions_are_skipped_on_request<DB: Db>(db: TestDb<DB>) {
    let (site, picky, plain) = (Site::new(db).await, Probe::new(), Probe::new());
    let relay = || {
        let skips = options("picky").skip_duplicates().skip_older_versions();
        let relay = site.outbox.relay().sink(skips, picky.clone());
        relay.sink(options("plain"), plain.clone()).run_once()
    };
    let versions = [
        (ACME, "a", 5),
        (ACME, "a", 4),
        (ACME, "a", 5),
        (ACME, "b", 1),
        ("other", "a", 1),
        (ACME, "a", 6),
        (ACME, "a", 5),
    ];
    let mut transaction = site.db.pool.begin().await.unwrap();
    for (item, (org, id, version)) in (0..).zip(versions) {
        let aggregate = Aggregate::new("item", id).version(version);
        record(&mut transaction, changed(org, item))
            .aggregate(aggregate)
            .await
            .unwrap();
    }
    let id = record(&mut transaction, changed(ACME, 7)).await.unwrap();
    transaction.commit().await.unwrap();
    relay().await.unwrap();

    let event = r#"'stock.changed', '{"org": "acme", "item": 7}'"#;
    site.db
        .sql(&format!(
            "INSERT INTO cache_outbox (id, type, payload) VALUES ('{id}', {event})"
        ))
        .await;
    assert_eq!(relay().await.unwrap().skipped, 1);
    assert_eq!(picky.items(), [0, 2, 3, 4, 5, 7]);
    assert_eq!(plain.items(), [0, 1, 2, 3, 4, 5, 6, 7, 7]);
}

async fn concurrency_spreads_even_a_few_events<DB: Db>(db: TestDb<DB>) {
    let (site, sink) = (Site::new(db).await, Probe::held());
    site.raise(0..4).await;
    let relay = site
        .outbox
        .relay()
        .sink(options("search").concurrency(3), sink.clone());
    let relay = relay.start().await.unwrap();
    sink.called(3).await;
    eventually_async("the cache's deliveries", async || {
        relay.summary().delivered >= 4
    })
    .await;
    assert_eq!(sink.calls().len(), 3);
    sink.release();
    site.drained("search").await;
}

async fn contradictory_options_are_refused<DB: Db>(db: TestDb<DB>) {
    let site = Site::new(db).await;
    let after = |sink, first| options(sink).after(name(first), Duration::ZERO);
    for (sinks, problem) in [
        (vec![options("cache")], "is taken"),
        (vec![options("a"), options("a")], "is taken"),
        (vec![options("a").matching("stok.*")], "matches no event"),
        (vec![after("a", "b")], "`b`, which is not a sink"),
        (vec![after("a", "b"), after("b", "a")], "follows itself"),
    ] {
        let relay = sinks.into_iter().fold(site.outbox.relay(), |relay, sink| {
            relay.sink(sink, Probe::new())
        });
        let error = relay.start().await.unwrap_err().to_string();
        assert!(error.contains(problem), "{error}");
    }
    assert_eq!(site.outbox.status().await.unwrap().sinks.len(), 1);
    assert!("it's".parse::<cache_outbox::SinkName>().is_err());
}
