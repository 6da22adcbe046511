//! Five ways to get the protocol wrong, each with the order of events that exposes it.

use std::collections::HashSet;

use cache_harness::Gate;
use cache_runtime::testing::{Step, TestStore};

use super::support::*;

/// Tokens are taken before the load, and not after it.
mod tokens_first {
    use super::*;

    #[tokio::test]
    async fn an_overtaken_load_is_trusted_by_nobody() {
        for change in [Change::Prices, Change::Flush] {
            let site = Site::start();
            let (loader, emitter) = (site.deaf_node().await, site.node().await);
            loader.provider.set(Flow::Pause);
            let overtaken = loader.begin_read();
            site.loaded("prices", 1).await;
            site.db.write(2);
            change.apply(&emitter).await;
            loader.provider.set(Flow::Run);
            assert_eq!(overtaken.await.unwrap().unwrap(), 1);

            assert_eq!(prices(&emitter).await, 2, "{change:?}");
            assert_eq!(fresh_prices(&loader).await, 2, "{change:?}");
        }
    }
}

/// A missing guard matches nothing.
mod missing_guards {
    use super::*;

    #[tokio::test]
    async fn a_local_copy_is_invalid_without_any_one_of_its_guards() {
        let site = Site::start();
        let node = site.node().await;
        assert_eq!(prices(&node).await, 1);
        for (version, guard) in (2..).zip([PRICES, TENANT, "app:{prices}", EPOCH]) {
            site.db.write(version);
            assert_eq!(site.redis.query::<u8>(&["DEL", guard]), 1);
            assert_eq!(fresh_prices(&node).await, version, "{guard}");
        }
    }

    #[tokio::test]
    async fn a_stored_value_is_invalid_without_any_one_of_its_guards() {
        let site = Site::start();
        assert_eq!(prices(&site.node().await.cache).await, 1);
        for (version, guard) in (2..).zip([TENANT, "app:{prices}", EPOCH]) {
            let cold = site.node().await;
            site.db.write(version);
            assert_eq!(site.redis.query::<u8>(&["DEL", guard]), 1);
            assert_eq!(prices(&cold).await, version, "{guard}");
        }
    }
}

/// Trust counts from when a request was sent, and not from its reply.
mod trust_from_the_request {
    use super::*;

    /// Invalidates `prices` unheard, and lets `local_ttl` pass.
    async fn overtake(site: &Site, clock: &StoppedClock) {
        site.db.write(2);
        Change::Flush.apply(&site.node().await.cache).await;
        clock.advance(LOCAL_TTL).await;
    }

    async fn overtake_reply(site: &Site, clock: &StoppedClock, gate: Gate) {
        gate.wait_until_held_async().await;
        overtake(site, clock).await;
    }

    #[tokio::test]
    async fn for_a_stored_value() {
        let (site, clock) = (Site::start(), StoppedClock::new());
        let (filler, reader) = (site.node().await, site.polling_node().await);
        prices(&filler).await;
        let gate = reader.proxy.hold_reply(is_lookup);
        let slow = reader.begin_read();
        overtake_reply(&site, &clock, gate).await;
        assert_eq!(slow.await.unwrap().unwrap(), 1);
        assert_eq!(prices(&reader).await, 2);
    }

    #[tokio::test]
    async fn for_a_value_found_while_claiming_the_lease() {
        let (site, clock) = (Site::start(), StoppedClock::new());
        let (filler, reader) = (site.node().await, site.polling_node().await);
        let missed = reader.proxy.hold_request(is_ensure);
        let slow = reader.begin_read();
        missed.wait_until_held_async().await;
        prices(&filler).await;
        let gate = reader.proxy.hold_reply(is_about_lease);
        missed.release();
        overtake_reply(&site, &clock, gate).await;
        assert_eq!(slow.await.unwrap().unwrap(), 1);
        assert_eq!(prices(&reader).await, 2);
    }

    #[tokio::test]
    async fn for_a_readers_check() {
        let (site, clock) = (Site::start(), StoppedClock::new());
        let reader = site.polling_node().await;
        prices(&reader).await;
        let gate = reader.proxy.hold_reply(is_lookup);
        let slow = reader.begin_fresh_read();
        overtake_reply(&site, &clock, gate).await;
        assert_eq!(slow.await.unwrap(), 1);
        assert_eq!(prices(&reader).await, 2);
    }

    #[tokio::test]
    async fn for_a_check_ahead_of_time() {
        let (site, clock) = (Site::start(), StoppedClock::new());
        let reader = site.polling_node().await;
        prices(&reader).await;
        clock.advance(LOCAL_TTL * 3 / 4).await;
        let gate = reader.proxy.hold_reply(is_lookup);
        prices(&reader).await;
        clock.creep_until("the check", || gate.is_held()).await;
        overtake_reply(&site, &clock, gate).await;
        // Replies come in order, so the check's has been dealt with when this returns.
        reader.plan(&org()).await.unwrap();
        assert_eq!(prices(&reader).await, 2);
    }

    #[tokio::test]
    async fn for_a_load() {
        let (site, clock) = (Site::start(), StoppedClock::new());
        let reader = site.polling_node().await;
        reader.provider.set(Flow::Pause);
        let slow = reader.begin_read();
        site.loaded("prices", 1).await;
        overtake(&site, &clock).await;
        reader.provider.set(Flow::Run);
        assert_eq!(slow.await.unwrap().unwrap(), 1);
        assert_eq!(prices(&reader).await, 2);
    }
}

/// An emit ends local trust after its delete, and not only before.
mod counters_last {
    use super::*;

    // In memory, since on one Redis connection no later check can overtake the delete.
    #[tokio::test]
    async fn a_check_that_overtakes_the_delete_does_not_outlast_the_emit() {
        let (store, db) = (TestStore::new(), Database::create());
        let builder = Cache::builder(Provider::new(&db)).test_store(&store);
        let cache = builder.build().await.unwrap();
        assert_eq!(prices(&cache).await, 1);

        db.write(2);
        let delete = store.hold(Step::Invalidation);
        let read_meanwhile = async {
            delete.reached().await;
            assert_eq!(prices(&cache).await, 1, "the delete got through");
            delete.release();
        };
        tokio::join!(Change::Prices.apply(&cache), read_meanwhile);
        assert_eq!(prices(&cache).await, 2);
    }
}

/// No token is used twice.
mod tokens_once {
    use super::*;

    on_both_stores!(a_guard_that_is_made_again_does_not_revive_old_copies);

    async fn a_guard_that_is_made_again_does_not_revive_old_copies(Pair { a, b, db, .. }: &Pair) {
        assert_eq!(prices(b).await, 1);
        db.write(2);
        Change::Prices.apply(a).await;
        assert_eq!(prices(a).await, 2);
        assert_eq!(fresh_prices(b).await, 2);
    }

    #[tokio::test]
    async fn processes_that_take_the_same_steps_offer_different_tokens() {
        let (site, mut seen) = (Site::start(), HashSet::new());
        for _ in 0..12 {
            let node = site.node().await;
            prices(&node).await;
            let token: String = site.redis.query(&["HGET", PRICES, "t"]);
            assert!(seen.insert(token), "{seen:?}");
            Change::Prices.apply(&node).await;
        }
    }

    #[tokio::test]
    async fn a_request_that_is_sent_again_offers_another_token() {
        let site = Site::start();
        let (first, other) = (site.deaf_node().await, site.deaf_node().await);
        // So that Redis knows the scripts, and runs the one that is held.
        first.plan(&org()).await.unwrap();
        let is_ours = |command: &_| is_ensure(command) && command.mentions(PRICES);
        let gate = first.proxy.hold_reply(is_ours);
        let resent = first.begin_read();
        gate.wait_until_held_async().await;
        assert_eq!(prices(&other).await, 1);

        site.db.write(2);
        Change::Prices.apply(&site.node().await.cache).await;
        first.proxy.cut(Links::Commands);
        assert_eq!(resent.await.unwrap().unwrap(), 2);
        assert!(site.field('v').is_some(), "the request was not sent again");
        assert_eq!(fresh_prices(&other).await, 2);
    }
}
