//! `with_events`, `emit_all` and `replica_lag`, as another process sees them.

use std::time::Duration;

use futures_util::FutureExt;
use tokio::sync::oneshot;

use super::support::*;

fn prices_changed() -> events::PricesChanged {
    events::PricesChanged { org: org() }
}

/// A site, a node that writes, and one that holds version 1.
async fn start() -> (Site, Node, Node) {
    let site = Site::start();
    let (writer, reader) = (site.node().await, site.node().await);
    assert_eq!((prices(&writer).await, prices(&reader).await), (1, 1));
    (site, writer, reader)
}

#[tokio::test]
async fn a_write_whose_caller_is_dropped_ends_and_emits() {
    let (site, writer, reader) = start().await;
    let mut heard = reader.subscribe();
    let (db, (commit, may_commit)) = (site.db.clone(), oneshot::channel());
    let write = writer.with_events(async move |events| {
        may_commit.await.unwrap();
        db.write(2);
        events.push(prices_changed());
    });
    assert!(write.now_or_never().is_none());

    commit.send(()).expect("the write was dropped");
    assert_eq!(next_event(&mut heard).await.event, prices_changed().into());
    assert_eq!(prices(&reader).await, 2);
}

#[tokio::test]
async fn events_are_emitted_after_the_write_and_not_when_pushed() {
    let (site, writer, reader) = start().await;
    let (db, cache) = (site.db.clone(), reader.cache.clone());
    let write = writer.with_events(async move |events| {
        events.push(prices_changed());
        // An emit at the push would let this load the old row for good.
        fresh_prices(&cache).await;
        fresh_prices(&cache).await;
        db.write(2);
    });
    assert!(!write.await.emitted.unwrap().is_deferred());
    assert_eq!(prices(&writer).await, 2);
    assert_eq!(fresh_prices(&reader).await, 2);
}

#[tokio::test]
async fn a_write_that_fails_still_emits() {
    let (site, writer, reader) = start().await;
    let db = site.db.clone();
    let write = writer.with_events(async move |events| {
        events.push(prices_changed());
        db.write(2);
        Err::<(), _>("the commit's reply was lost")
    });
    let written = write.await;
    assert_eq!(written.output, Err("the commit's reply was lost"));
    assert!(!written.emitted.unwrap().is_deferred());
    assert_eq!(fresh_prices(&reader).await, 2);
}

#[tokio::test]
async fn a_write_that_panics_emits_before_the_panic_reaches_its_caller() {
    let (site, writer, reader) = start().await;
    let (db, cache) = (site.db.clone(), writer.cache.clone());
    let caller = tokio::spawn(async move {
        let write = cache.with_events(async move |events| {
            events.push(prices_changed());
            db.write(2);
            panic!("after the commit");
        });
        write.await.output
    });
    let panic = caller.await.unwrap_err().into_panic();
    assert_eq!(panic.downcast_ref(), Some(&"after the commit"));
    assert_eq!(prices(&writer).await, 2);
    assert_eq!(fresh_prices(&reader).await, 2);
}

#[tokio::test]
async fn events_can_carry_ids_that_the_database_assigns() {
    let (site, writer, reader) = start().await;
    let seat = async |item| *reader.seat(&org(), &ItemId(item)).await.unwrap();
    assert_eq!((seat(1).await, seat(2).await), (1, 1));
    let mut heard = reader.subscribe();

    let db = site.db.clone();
    let write = writer.with_events(async move |events| {
        db.write(2);
        let item = ItemId(db.load("serial") as i64);
        events.correlation_id("request-1");
        events.push(events::SeatChanged { org: org(), item });
        item
    });
    let item = write.await.output;
    let received = next_event(&mut heard).await;
    assert_eq!(
        received.event,
        events::SeatChanged { org: org(), item }.into()
    );
    assert_eq!(received.correlation_id, Some("request-1".into()));
    assert_eq!((seat(1).await, seat(2).await), (1, 2));
}

#[tokio::test]
async fn shutdown_waits_for_a_write_and_its_events() {
    let (site, writer, reader) = start().await;
    let (db, (commit, may_commit)) = (site.db.clone(), oneshot::channel());
    let write = writer.with_events(async move |events| {
        may_commit.await.unwrap();
        db.write(2);
        events.push(prices_changed());
    });
    assert!(write.now_or_never().is_none());
    let cache = writer.cache.clone();
    let shutdown = begin(async move { cache.shutdown().await });
    assert_eq!(fresh_prices(&reader).await, 1);
    assert!(!shutdown.is_finished());

    commit.send(()).unwrap();
    shutdown.await.unwrap().unwrap();
    assert_eq!(fresh_prices(&reader).await, 2);
}

#[tokio::test]
async fn emit_all_is_one_round_trip() {
    let (site, writer, reader) = start().await;
    let seats = || (0..200).map(|item| (org(), ItemId(item)));
    reader.get_many::<keys::Seat>(seats()).await.unwrap();
    let mut heard = reader.subscribe();
    site.db.write(2);

    // All of it takes effect while the writer has had no reply.
    let gate = writer.proxy.hold_reply(|command| command.is("DEL"));
    let events = seats().map(|(org, item)| events::SeatChanged { org, item });
    let watch = async {
        for _ in seats() {
            next_event(&mut heard).await;
        }
        let seats = reader.get_many::<keys::Seat>(seats()).await.unwrap();
        assert!(seats.iter().all(|seat| **seat == 2));
        gate.wait_until_held_async().await;
        gate.release();
    };
    tokio::join!(writer.emit_all(events), watch).0.unwrap();
    assert_eq!(writer.published().len(), 1);
}

const LAG: Duration = Duration::from_secs(600);

#[tokio::test]
async fn replica_lag_repeats_an_invalidation_but_not_its_event() {
    let clock = StoppedClock::new();
    for change in [Change::Prices, Change::Flush] {
        let site = Site::start();
        let writer = site.node_with(|builder, _| builder.replica_lag(LAG)).await;
        let reader = site.node().await;
        let mut heard = reader.subscribe().matching("prices.*").unwrap();
        let receipt = change.apply(&writer).await;
        let settled = begin(async move { receipt.settled().await });
        // The replica has yet to see the write.
        assert_eq!(prices(&reader).await, 1);
        site.db.write(2);

        clock.advance(LAG - Duration::from_secs(1)).await;
        assert_eq!(fresh_prices(&reader).await, 1);
        assert!(!settled.is_finished());
        clock.advance(Duration::from_secs(2)).await;
        eventually_async("the repeat", async || prices(&reader).await == 2).await;
        assert_eq!(fresh_prices(&writer).await, 2);
        assert!(!settled.is_finished());
        clock.advance(LOCAL_TTL + Duration::from_secs(1)).await;
        settled.await.unwrap();

        let events = std::iter::from_fn(|| heard.recv().now_or_never());
        assert_eq!(
            events.count(),
            usize::from(matches!(change, Change::Prices))
        );
    }
}

#[tokio::test]
async fn shutdown_does_not_lose_the_repeat_after_replica_lag() {
    let (site, clock) = (Site::start(), StoppedClock::new());
    let writer = site.node_with(|builder, _| builder.replica_lag(LAG)).await;
    let reader = site.node().await;
    Change::Prices.apply(&writer).await;
    let cache = writer.cache.clone();
    let shutdown = begin(async move { cache.shutdown().await });
    assert_eq!(prices(&reader).await, 1);

    site.db.write(2);
    clock.advance(LAG + Duration::from_secs(1)).await;
    shutdown.await.unwrap().unwrap();
    assert_eq!(fresh_prices(&reader).await, 2);
}
