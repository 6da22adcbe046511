//! The stream of all processes' events.

use std::time::{Duration, SystemTime};

use cache_runtime::{Error, Notification};

use super::support::*;

on_both_stores!(
    every_process_gets_an_event_with_the_same_id_correlation_and_time,
    events_come_once_and_in_order_with_ids_of_their_own,
    an_events_invalidations_are_in_force_when_it_is_received,
    matching_keeps_the_events_that_a_pattern_names,
    a_reader_that_falls_behind_is_told,
    shutdown_ends_the_stream_after_what_it_has_heard,
);

fn seat(item: i64) -> Event {
    let (org, item) = (org(), ItemId(item));
    events::SeatChanged { org, item }.into()
}

async fn every_process_gets_an_event_with_the_same_id_correlation_and_time(pair: &Pair) {
    let (mut own, mut other) = (pair.a.subscribe(), pair.b.subscribe());
    let event = events::SlotsTaken {
        org: "a:{b} ü\n".into(),
        item: ItemId(-2)..ItemId(3),
    };
    // A notice has whole microseconds.
    let before = SystemTime::now() - Duration::from_micros(1);
    let emit = pair.a.emit(event.clone()).correlation_id("request-1");
    emit.await.unwrap();
    let after = SystemTime::now();

    let (own, other) = (next_event(&mut own).await, next_event(&mut other).await);
    assert_eq!(own.id, other.id);
    for received in [own, other] {
        assert_eq!(received.event, event.clone().into());
        assert_eq!(received.correlation_id, Some("request-1".into()));
        assert!((before..=after).contains(&received.time));
    }
}

async fn events_come_once_and_in_order_with_ids_of_their_own(Pair { a, b, .. }: &Pair) {
    let subscriptions = [a.subscribe(), b.subscribe()];
    // More than one notice holds, and then two that are alike.
    let items = || (0..600).chain([7, 7]);
    a.emit_all(items().take(600).map(seat)).await.unwrap();
    a.emit(seat(7)).await.unwrap();
    a.emit(seat(7)).await.unwrap();
    for mut subscription in subscriptions {
        let mut ids = std::collections::HashSet::new();
        for item in items() {
            let received = next_event(&mut subscription).await;
            assert_eq!(received.event, seat(item));
            assert_eq!(received.correlation_id, None);
            assert!(ids.insert(received.id));
        }
    }
}

async fn an_events_invalidations_are_in_force_when_it_is_received(Pair { a, b, db, .. }: &Pair) {
    let mut events = b.subscribe();
    assert_eq!(prices(b).await, 1);
    db.write(2);
    let react = async {
        next_event(&mut events).await;
        prices(b).await
    };
    assert_eq!(tokio::join!(Change::Prices.apply(a), react).1, 2);
}

async fn matching_keeps_the_events_that_a_pattern_names(Pair { a, b, .. }: &Pair) {
    let mut members = b.subscribe().matching("member.*").unwrap();
    let user = || UserId::from("user-1");
    let added = Event::from(events::MemberAdded {
        org: org(),
        user: user(),
    });
    let removed = Event::from(events::MemberRemoved {
        org: org(),
        user: user(),
    });
    let all = [seat(1), added.clone(), seat(2), removed.clone()];
    a.emit_all(all).await.unwrap();
    assert_eq!(next_event(&mut members).await.event, added);
    assert_eq!(next_event(&mut members).await.event, removed);

    let error = b.subscribe().matching("members.*").unwrap_err();
    assert!(matches!(error, Error::NoSuchEvent { .. }));
    assert!(error.to_string().contains("members.*"), "{error}");
}

async fn a_reader_that_falls_behind_is_told(Pair { a, b, .. }: &Pair) {
    let (mut slow, mut quick) = (b.subscribe(), b.subscribe());
    for item in 0..1100 {
        a.emit(seat(item)).await.unwrap();
        assert_eq!(next_event(&mut quick).await.event, seat(item));
    }
    assert_eq!(next(&mut slow).await, Some(Notification::Missed));
    while next_event(&mut slow).await.event != seat(1099) {}
}

async fn shutdown_ends_the_stream_after_what_it_has_heard(Pair { a, .. }: &Pair) {
    let mut events = a.subscribe();
    a.emit(seat(1)).await.unwrap();
    a.shutdown().await.unwrap();
    assert_eq!(next_event(&mut events).await.event, seat(1));
    assert_eq!(next(&mut events).await, None);
    assert_eq!(next(&mut a.subscribe()).await, None);
}

#[tokio::test]
async fn a_notice_that_arrives_twice_is_one_event() {
    let site = Site::start();
    let (emitter, listener) = (site.node().await, site.node().await);
    let subscriptions = [emitter.subscribe(), listener.subscribe()];

    // Redis publishes it, the reply is lost, and the emitter sends it again.
    let gate = emitter.proxy.hold_reply(|command| command.is("PUBLISH"));
    let lose_reply = async {
        gate.wait_until_held_async().await;
        emitter.proxy.cut(Links::Commands);
    };
    tokio::join!(emitter.emit(seat(1)), lose_reply).0.unwrap();
    assert_eq!(site.redis.command_count("PUBLISH"), 2);
    emitter.emit(seat(2)).await.unwrap();

    for mut subscription in subscriptions {
        let mut heard = Vec::new();
        while heard.last() != Some(&seat(2)) {
            // The emitter's subscription starts again with its connection.
            if let Notification::Event(received) = next(&mut subscription).await.unwrap() {
                heard.push(received.event);
            }
        }
        assert_eq!(heard, [seat(1), seat(2)]);
    }
}

#[tokio::test]
async fn a_cut_is_reported_when_it_starts_and_when_it_ends() {
    let site = Site::start();
    let (emitter, listener) = (site.node().await, site.node().await);
    let mut events = listener.subscribe().matching("seat.*").unwrap();
    listener.proxy.block(Links::Subscriptions);
    assert_eq!(next(&mut events).await, Some(Notification::Missed));

    emitter.emit(seat(1)).await.unwrap();
    listener.proxy.restore(Links::Subscriptions);
    assert_eq!(next(&mut events).await, Some(Notification::Missed));
    emitter.emit(seat(2)).await.unwrap();
    assert_eq!(next_event(&mut events).await.event, seat(2));
}

#[tokio::test]
async fn another_namespaces_events_are_not_heard() {
    let site = Site::start();
    let stranger = site.node_with(|builder, _| builder.namespace("app2")).await;
    let (emitter, listener) = (site.node().await, site.node().await);
    let mut events = listener.subscribe();
    stranger.emit(seat(1)).await.unwrap();
    emitter.emit(seat(2)).await.unwrap();
    assert_eq!(next_event(&mut events).await.event, seat(2));
}
