//! One load between all processes, whatever becomes of the process that makes it.

use std::thread;
use std::time::Duration;

use super::support::*;

/// The longest that a dead holder's lease may last.
const LEASE: Duration = Duration::from_secs(3);

/// A worker whose provider has been called for `prices`, and is paused.
fn holder(site: &Site) -> Worker {
    let (worker, loads) = (site.worker(), site.db.loads("prices"));
    worker.tell(Request::Set(Flow::Pause));
    worker.begin_reads(Entry::Prices, 1);
    eventually("the lease to be won", || site.db.loads("prices") > loads);
    worker
}

#[test]
fn eight_processes_of_fifty_readers_make_one_load_that_outlasts_the_lease() {
    let site = Site::start();
    let workers = [(); 8].map(|()| site.worker());
    for worker in &workers {
        worker.tell(Request::Set(Flow::Pause));
    }
    for worker in &workers {
        worker.begin_reads(Entry::Prices, 50);
    }
    eventually("the load", || site.db.loads("prices") > 0);
    thread::sleep(LEASE + Duration::from_secs(1));
    for worker in &workers {
        worker.tell(Request::Set(Flow::Run));
    }
    for worker in &workers {
        assert_eq!(worker.join(), [Some(1); 50]);
    }
    assert_eq!(site.db.loads("prices"), 1);
}

#[test]
fn one_waiter_takes_over_from_a_killed_holder_within_a_lease() {
    let site = Site::start();
    let waiters = [(); 2].map(|()| site.worker());
    let holder = holder(&site);
    for waiter in &waiters {
        waiter.begin_reads(Entry::Prices, 5);
    }
    eventually("a waiter", || site.has_waiter());

    holder.child.kill();
    let deadline = Duration::from_millis(site.lease().unwrap().deadline);
    let (seconds, micros) = site.redis.query(&["TIME"]);
    assert!(deadline <= Duration::from_secs(seconds) + Duration::from_micros(micros) + LEASE);
    for waiter in &waiters {
        assert_eq!(waiter.join(), [Some(1); 5]);
    }
    assert_eq!(site.db.loads("prices"), 2);
}

fn successor_keeps_its_lease(stalled_load_ends: Flow, with: Option<u64>) {
    let site = Site::start();
    let stalled = holder(&site);
    let old_owner = site.lease().unwrap().owner;
    stalled.child.freeze();
    let successor = holder(&site);
    let owner = site.lease().unwrap().owner;
    assert_ne!(owner, old_owner);

    stalled.proxy.reset_traffic();
    stalled.child.thaw();
    // The second is sent only once the first has been answered.
    eventually("two attempts to renew", || {
        let commands = stalled.proxy.traffic(Links::Commands).commands;
        let renewals = commands.iter().filter(|command| is_about_lease(command));
        renewals.count() >= 2
    });
    assert_eq!(site.lease().unwrap().owner, owner);

    stalled.tell(Request::Set(stalled_load_ends));
    assert_eq!(stalled.join(), [with]);
    assert_eq!(site.lease().unwrap().owner, owner);

    let third = site.worker();
    third.begin_reads(Entry::Prices, 1);
    if with.is_none() {
        eventually("the third process to wait", || site.has_waiter());
    }
    successor.tell(Request::Set(Flow::Run));
    assert_eq!([successor.join(), third.join()], [[Some(1)], [Some(1)]]);
    assert_eq!(site.db.loads("prices"), 2);
}

#[test]
fn a_stalled_holder_that_resumes_and_finishes_leaves_its_successor_the_lease() {
    successor_keeps_its_lease(Flow::Run, Some(1));
}

#[test]
fn a_stalled_holder_that_resumes_and_fails_leaves_its_successor_the_lease() {
    successor_keeps_its_lease(Flow::Fail, None);
}

type Reading = tokio::task::JoinHandle<Result<u64, cache_runtime::Error>>;

/// Starts a paused load on `holder`, and a read on `waiter` that finds its lease.
async fn contend(site: &Site, holder: &Node, waiter: &Node) -> (Reading, Reading) {
    holder.provider.set(Flow::Pause);
    let holding = holder.begin_read();
    site.loaded("prices", 1).await;
    let waiting = waiter.begin_read();
    eventually_async("a waiter", async || site.has_waiter()).await;
    (holding, waiting)
}

#[tokio::test]
async fn a_waiter_wakes_on_the_notice_without_polling() {
    let site = Site::start();
    let (holder, waiter) = (site.node().await, site.node().await);
    let _clock = StoppedClock::new();
    let (_, waiting) = contend(&site, &holder, &waiter).await;
    holder.provider.set(Flow::Run);
    assert_eq!(waiting.await.unwrap().unwrap(), 1);
    assert_eq!(site.db.loads("prices"), 1);
}

#[tokio::test]
async fn a_waiter_that_hears_no_notice_polls() {
    let site = Site::start();
    let (holder, waiter) = (site.node().await, site.deaf_node().await);
    let clock = StoppedClock::new();
    let (holding, waiting) = contend(&site, &holder, &waiter).await;
    holder.provider.set(Flow::Run);
    holding.await.unwrap().unwrap();
    assert!(!waiting.is_finished());

    clock.creep_until("a poll", || waiting.is_finished()).await;
    assert_eq!(waiting.await.unwrap().unwrap(), 1);
    assert_eq!(site.db.loads("prices"), 1);
}

#[tokio::test]
async fn aborting_the_holders_caller_does_not_hold_up_other_processes() {
    let site = Site::start();
    let (holder, waiter) = (site.node().await, site.node().await);
    let _clock = StoppedClock::new();
    let (holding, waiting) = contend(&site, &holder, &waiter).await;
    holding.abort();
    assert!(holding.await.unwrap_err().is_cancelled());
    holder.provider.set(Flow::Run);
    assert_eq!(waiting.await.unwrap().unwrap(), 1);
    assert_eq!(site.db.loads("prices"), 1);
}

#[tokio::test]
async fn a_failed_load_hands_its_lease_on_at_once() {
    let site = Site::start();
    let (holder, waiter) = (site.node().await, site.node().await);
    let _clock = StoppedClock::new();
    let (holding, waiting) = contend(&site, &holder, &waiter).await;
    holder.provider.set(Flow::Fail);
    holding.await.unwrap().unwrap_err();
    assert_eq!(waiting.await.unwrap().unwrap(), 1);
}

#[tokio::test]
async fn a_lease_for_an_invalidated_stamp_makes_nobody_wait() {
    for change in [Change::Prices, Change::Flush] {
        let site = Site::start();
        let (holder, reader) = (site.node().await, site.node().await);
        holder.provider.set(Flow::Pause);
        let holding = holder.begin_read();
        site.loaded("prices", 1).await;

        site.db.write(2);
        change.apply(&reader).await;
        let reading = reader.begin_read();
        eventually_async("a load beside the old", async || reading.is_finished()).await;
        assert_eq!(reading.await.unwrap().unwrap(), 2);

        holder.provider.set(Flow::Run);
        holding.await.unwrap().unwrap();
        assert_eq!(prices(&site.node().await.cache).await, 2);
        assert_eq!(site.db.loads("prices"), 2, "the old load replaced the new");
    }
}
