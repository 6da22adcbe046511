//! Notices make invalidation quick; losing them only makes it take `local_ttl`.

use std::thread;
use std::time::Duration;

use cache_runtime::Notification;
use futures_util::FutureExt;

use super::support::*;

async fn sees(node: &Node, version: u64) {
    eventually_async("the new value", async || prices(node).await == version).await;
}

#[tokio::test]
async fn a_notice_ends_another_process_trust_with_no_time_passing() {
    let (site, _clock) = (Site::start(), StoppedClock::new());
    let (emitter, reader) = (site.node().await, site.node().await);
    assert_eq!(prices(&reader).await, 1);
    for (version, change) in (2..).zip([Change::Prices, Change::Flush]) {
        site.db.write(version);
        change.apply(&emitter).await;
        sees(&reader, version).await;
    }
}

/// Emits version 2 while `reader` cannot hear it.
async fn emit_unheard(site: &Site, emitter: &Node, reader: &Node) {
    assert_eq!(prices(reader).await, 1);
    assert_eq!(*reader.plan(&org()).await.unwrap(), 1);
    site.db.write(2);
    Change::Prices.apply(emitter).await;
    Change::Plan.apply(emitter).await.settled().await;
    assert_eq!(*reader.plan(&org()).await.unwrap(), 2);
}

async fn hears_again(site: &Site, emitter: &Node, reader: &Node) {
    // Long before its local_ttl is over: after a gap, every copy is checked.
    sees(reader, 2).await;
    let mut events = reader.subscribe();
    eventually_async("the subscription to return", async || {
        Change::Plan.apply(emitter).await;
        let heard = events.recv().now_or_never().flatten();
        matches!(heard, Some(Notification::Event(_)))
    })
    .await;

    assert_eq!(prices(reader).await, 2);
    site.db.write(3);
    Change::Prices.apply(emitter).await;
    sees(reader, 3).await;
}

#[tokio::test]
async fn a_cut_subscription_costs_local_ttl_and_returns_unaided() {
    let site = Site::start();
    let (emitter, reader) = (site.node().await, site.polling_node().await);
    let mut events = reader.subscribe();
    reader.proxy.block(Links::Subscriptions);
    assert_eq!(next(&mut events).await, Some(Notification::Missed));

    emit_unheard(&site, &emitter, &reader).await;
    assert_eq!(prices(&reader).await, 1, "the notice got through");
    reader.proxy.restore(Links::Subscriptions);
    hears_again(&site, &emitter, &reader).await;
}

#[tokio::test]
async fn a_silent_subscription_costs_local_ttl_and_is_replaced_unaided() {
    let site = Site::start();
    let emitter = site.node().await;
    let timeout = Duration::from_secs(2);
    let reader =
        site.node_with(|builder, redis| builder.redis(redis.timeout(timeout).tracking(false)));
    let reader = reader.await;
    reader.proxy.swallow_existing(Links::Subscriptions);

    emit_unheard(&site, &emitter, &reader).await;
    hears_again(&site, &emitter, &reader).await;
}

#[test]
fn an_unchanged_entry_on_three_processes_is_one_load_and_no_messages() {
    let site = Site::start();
    let workers = [(); 3].map(|()| site.worker());
    for _ in 0..4 {
        assert_eq!(workers.each_ref().map(|w| w.read(Entry::Plan)), [1; 3]);
        // Past local_ttl.
        thread::sleep(Duration::from_millis(250));
    }
    assert_eq!(site.db.loads("plan"), 1);
    assert_eq!(site.redis.command_count("PUBLISH"), 0);

    workers[0].tell(Request::Apply(Change::Plan));
    for worker in &workers {
        let messages = || worker.proxy.traffic(Links::Subscriptions).messages;
        eventually("the one notice", || messages() == 1);
    }
    assert_eq!(site.redis.command_count("PUBLISH"), 1);
}

#[tokio::test]
async fn a_notice_that_names_the_epoch_in_place_of_a_long_list_has_every_guard_checked() {
    let (site, elsewhere, _clock) = (Site::start(), Site::start(), StoppedClock::new());
    let (reader, emitter) = (site.node().await, elsewhere.node().await);
    reader.proxy.drop_pushes(true);
    emitter.flush_all().await.unwrap();
    prices(&reader).await;
    reader.quote(&"other".into()).await.unwrap();
    assert_eq!(fresh_prices(&reader).await, 1);

    site.db.write(2);
    site.redis.run(&["DEL", PRICES]);
    site.publish(&emitter.published()[0]);
    let in_doubt = async || reader.prices(&org()).peek().is_none();
    eventually_async("the notice", in_doubt).await;
    // This finds the epoch unchanged, which says nothing of the other entry.
    reader.quote(&"other".into()).await.unwrap();
    assert_eq!(prices(&reader).await, 2);
}

#[tokio::test]
async fn a_process_that_does_not_listen_learns_of_an_emit_from_its_push_until_it_subscribes() {
    let site = Site::start();
    let quiet = site.node_with(|builder, redis| builder.redis(redis.listen(false)));
    let (quiet, emitter) = (quiet.await, site.node().await);
    for version in 1..4 {
        assert_eq!(prices(&quiet).await, version);
        eventually_async("a local hit", async || {
            quiet.prices(&org()).peek().is_some()
        })
        .await;
        site.db.write(version + 1);
        Change::Prices.apply(&emitter).await;
        eventually_async("the push", async || quiet.prices(&org()).peek().is_none()).await;
    }
    assert_eq!(quiet.proxy.connections(Links::Subscriptions), 0);

    let mut events = quiet.subscribe();
    assert_eq!(
        next(&mut events).await,
        Some(cache_runtime::Notification::Missed)
    );
    Change::Prices.apply(&emitter).await;
    assert_eq!(next_event(&mut events).await.event.name(), "prices.changed");
}
