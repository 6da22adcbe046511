//! A read and an invalidation that overlap, in an order that the test fixes.

use super::support::*;

/// Three processes that hear no notices; the first is paused with version 1 in hand.
fn with_a_paused_load(site: &Site) -> [Worker; 3] {
    let workers = [(); 3].map(|()| site.worker());
    for worker in &workers {
        worker.proxy.drop_messages();
    }
    workers[0].tell(Request::Set(Flow::Pause));
    workers[0].begin_reads(Entry::Plan, 1);
    eventually("the load", || site.db.loads("plan") == 1);
    workers
}

#[test]
fn a_read_after_an_emit_does_not_take_the_result_of_a_paused_load() {
    let site = Site::start();
    let workers = with_a_paused_load(&site);
    let loader = &workers[0];
    site.db.write(2);
    loader.tell(Request::Apply(Change::Plan));
    loader.begin_reads(Entry::Plan, 1);
    loader.tell(Request::Set(Flow::Run));
    assert_eq!(loader.join()[1], Some(2));

    loader.tell(Request::Settle);
    assert_eq!(workers.each_ref().map(|w| w.read(Entry::Plan)), [2; 3]);
}

#[test]
fn a_load_paused_on_another_process_leaves_nothing_once_the_receipt_has_settled() {
    let site = Site::start();
    let workers = with_a_paused_load(&site);
    let [loader, emitter, _] = &workers;
    site.db.write(2);
    emitter.tell(Request::Apply(Change::Plan));
    assert_eq!(emitter.read(Entry::Plan), 2);
    emitter.tell(Request::Settle);

    // It joins the old load, on a process that knows nothing of the emit.
    loader.begin_reads(Entry::Plan, 1);
    loader.tell(Request::Set(Flow::Run));
    assert_eq!(loader.join()[1], Some(2));
    assert_eq!(workers.each_ref().map(|w| w.read(Entry::Plan)), [2; 3]);
    assert_eq!(site.db.loads("plan"), 2, "the old load replaced the new");
}

#[tokio::test]
async fn what_is_read_while_the_delete_is_held_back_is_not_served_after_the_emit() {
    let site = Site::start();
    let (emitter, other) = (site.node().await, site.deaf_node().await);
    assert_eq!(prices(&emitter).await, 1);

    site.db.write(2);
    let gate = emitter.proxy.hold_request(|command| command.is("DEL"));
    let cache = emitter.cache.clone();
    let emit = begin(async move { Change::Prices.apply(&cache).await });
    gate.wait_until_held_async().await;
    let meanwhile = emitter.begin_read();
    assert_eq!(fresh_prices(&other).await, 1, "the delete got through");
    assert!(!emit.is_finished());

    gate.release();
    assert!(!emit.await.unwrap().is_deferred());
    assert_eq!(prices(&emitter).await, 2);
    meanwhile.await.unwrap().unwrap();
    assert_eq!(prices(&emitter).await, 2);
    assert_eq!(fresh_prices(&other).await, 2);
}

#[tokio::test]
async fn a_fresh_read_does_not_join_a_check_whose_reply_predates_it() {
    let site = Site::start();
    let (reader, emitter) = (site.polling_node().await, site.node().await);
    assert_eq!(prices(&reader).await, 1);

    let gate = reader.proxy.hold_reply(is_lookup);
    let earlier = reader.begin_fresh_read();
    gate.wait_until_held_async().await;
    site.db.write(2);
    Change::Prices.apply(&emitter).await;
    let later = reader.begin_fresh_read();
    gate.release();

    assert_eq!(earlier.await.unwrap(), 1, "the reply was not the old one");
    assert_eq!(later.await.unwrap(), 2);
}

#[tokio::test]
async fn a_fresh_read_does_not_share_another_entrys_delayed_read_of_a_guard() {
    let site = Site::start();
    let (reader, emitter) = (site.polling_node().await, site.node().await);
    assert_eq!(prices(&reader).await, 1);
    assert_eq!(*reader.plan(&org()).await.unwrap(), 1);

    let gate = reader.proxy.hold_reply(is_lookup);
    let cache = reader.cache.clone();
    let other_entry = begin(async move { *cache.plan(&org()).fresh().await.unwrap() });
    gate.wait_until_held_async().await;
    site.db.write(2);
    emitter.flush_all().await.unwrap();
    let later = reader.begin_fresh_read();
    gate.release();

    assert_eq!(later.await.unwrap(), 2);
    other_entry.await.unwrap();
}

#[tokio::test]
async fn an_old_local_source_never_yields_a_valid_derived_value() {
    for holds_the_middle_too in [false, true] {
        let site = Site::start();
        let (stale, emitter) = (site.polling_node().await, site.node().await);
        assert_eq!(prices(&stale).await, 1);
        if holds_the_middle_too {
            assert_eq!(*stale.quote(&org()).await.unwrap(), 1);
        }
        site.db.write(2);
        Change::Prices.apply(&emitter).await;
        assert_eq!(prices(&stale).await, 1, "the old source is not at hand");

        stale.invoice(&org()).await.unwrap();
        let cold = site.node().await;
        assert_eq!(*cold.invoice(&org()).await.unwrap(), 2);
        assert_eq!(*cold.quote(&org()).await.unwrap(), 2);
        assert_eq!(site.db.loads("invoice"), 1, "the store was not consulted");
    }
}

#[tokio::test]
async fn a_derived_load_that_its_sources_emit_overtakes_is_not_valid_in_the_store() {
    let site = Site::start();
    let (loader, emitter) = (site.deaf_node().await, site.node().await);
    assert_eq!(*loader.quote(&org()).await.unwrap(), 1);
    loader.provider.set(Flow::Pause);
    let cache = loader.cache.clone();
    let overtaken = begin(async move { *cache.invoice(&org()).await.unwrap() });
    site.loaded("invoice", 1).await;

    site.db.write(2);
    Change::Prices.apply(&emitter).await;
    loader.provider.set(Flow::Run);
    assert_eq!(overtaken.await.unwrap(), 1);
    assert_eq!(*emitter.invoice(&org()).await.unwrap(), 2);
}
