//! What it costs to keep a local copy valid by polling.

use futures_util::FutureExt;

use super::support::*;

const SEATS: i64 = 100;

fn seats() -> impl Iterator<Item = (OrgId, ItemId)> {
    (0..SEATS).map(|item| (org(), ItemId(item)))
}

/// The Redis keys that `node` has read since its traffic was reset.
fn looked_up(node: &Node) -> Vec<String> {
    let commands = node.proxy.traffic(Links::Commands).commands.into_iter();
    let key = |command: cache_harness::Command| String::from_utf8_lossy(&command.args[0]).into();
    commands.filter(is_lookup).map(key).collect()
}

#[tokio::test]
async fn a_held_value_is_checked_by_its_tokens_alone() {
    let (site, clock) = (Site::start(), StoppedClock::new());
    let (filler, reader) = (site.polling_node().await, site.polling_node().await);
    filler.report(&org()).await.unwrap();
    let first = reader.report(&org()).await.unwrap();
    assert!(reader.proxy.traffic(Links::All).reply_bytes > REPORT_BYTES as u64);

    for node in [&filler, &reader] {
        node.proxy.reset_traffic();
        node.report(&org()).fresh().await.unwrap();
        clock.advance(LOCAL_TTL).await;
        node.report(&org()).await.unwrap();
        let checks = looked_up(node).into_iter().filter(|key| key == TENANT);
        assert_eq!(checks.count(), 2);
        // That leaves room for heartbeats.
        let traffic = node.proxy.traffic(Links::All);
        assert!(traffic.request_bytes + traffic.reply_bytes < 20_000);
    }
    let last = reader.report(&org()).await.unwrap();
    assert!(std::ptr::eq(&*first, &*last), "it was decoded again");
    assert_eq!(site.db.loads("report"), 1);
}

#[tokio::test]
async fn entries_in_use_are_checked_ahead_in_one_batch_and_no_read_waits() {
    let (site, clock) = (Site::start(), StoppedClock::new());
    let node = site.polling_node().await;
    node.get_many::<keys::Seat>(seats()).await.unwrap();
    let read_all_at_once = || {
        for (org, item) in seats() {
            let read = node.seat(&org, &item).now_or_never();
            assert_eq!(*read.expect("the read had to wait").unwrap(), 1);
        }
    };

    // Together these outlast local_ttl, more than twice.
    for _ in 0..4 {
        clock.advance(LOCAL_TTL * 2 / 3).await;
        node.proxy.reset_traffic();
        let gate = node.proxy.hold_reply(is_lookup);
        read_all_at_once();
        // All is sent before any reply, and the three guards that they share are read once.
        let whole_batch = || looked_up(&node).len() == SEATS as usize + 3;
        clock.creep_until("the check", whole_batch).await;
        read_all_at_once();
        gate.release();

        // Replies come in order, so the check's has been dealt with when this returns.
        fresh_prices(&node).await;
        let keys = looked_up(&node);
        let of_seats = keys.iter().filter(|key| key.contains(":seat:"));
        assert_eq!(of_seats.count(), SEATS as usize);
    }
    assert_eq!(site.db.loads("seat"), 1);
}

#[tokio::test]
async fn a_check_ahead_of_time_drops_a_copy_that_was_invalidated_unheard() {
    let (site, clock) = (Site::start(), StoppedClock::new());
    let (emitter, reader) = (site.polling_node().await, site.polling_node().await);
    prices(&reader).await;
    Change::Prices.apply(&emitter).await;
    clock.advance(LOCAL_TTL * 2 / 3).await;
    assert_eq!(prices(&reader).await, 1);
    let dropped = || reader.prices(&org()).peek().is_none();
    clock.creep_until("the check", dropped).await;
}

#[tokio::test]
async fn an_idle_entry_costs_nothing() {
    let (site, clock) = (Site::start(), StoppedClock::new());
    let node = site.polling_node().await;
    node.get_many::<keys::Seat>(seats()).await.unwrap();
    node.proxy.reset_traffic();
    for _ in 0..12 {
        clock.advance(LOCAL_TTL / 4).await;
        // A round trip, behind which any check would have been sent.
        fresh_prices(&node).await;
    }
    let commands = node.proxy.traffic(Links::All).commands;
    assert!(commands.iter().any(|command| command.mentions(PRICES)));
    assert!(!commands.iter().any(|command| command.mentions("seat")));
    assert_eq!(node.stats().local_entries, SEATS as usize + 1);
}
