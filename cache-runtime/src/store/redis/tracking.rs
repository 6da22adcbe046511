//! Has Redis push the name of each key that we have read, when that key changes.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use futures_util::future::try_join_all;
use parking_lot::Mutex;
use redis::{Pipeline, PushInfo, PushKind, Value};

use super::keyspace::Keyspace;
use super::link::Link;
use super::reply::{self, Trouble};
use super::request::{PROBE, Request};
use super::session::{Failure, Session, SlotRange};
use crate::store::{StoreError, Tracker};

/// So many hash tags are tried for a probe's key, which is enough to find one in any slot.
const TAGS: u32 = 200_000;
/// How many keys a node is probed with, if their slots are moving.
const PROBES: usize = 8;

/// Passes one connection's pushes on.
pub(super) struct Pushes {
    keys: Arc<Keyspace>,
    tracker: Arc<dyn Tracker>,
    any_came: AtomicBool,
}

impl Pushes {
    pub fn new(keys: &Arc<Keyspace>, tracker: &Arc<dyn Tracker>) -> Self {
        Self {
            keys: Arc::clone(keys),
            tracker: Arc::clone(tracker),
            any_came: AtomicBool::new(false),
        }
    }

    /// The connection calls this before it resolves any later reply. Handing the push to another
    /// task would let a heartbeat overtake it.
    pub fn handle(&self, push: &PushInfo) {
        if push.kind != PushKind::Invalidate {
            return;
        }
        self.any_came.store(true, SeqCst);
        let Some(Value::Array(keys)) = push.data.first() else {
            // A null follows a flush.
            return self.tracker.on_tracking_lost();
        };
        for key in keys {
            match key {
                Value::BulkString(key) => self.report_changed(key),
                _ => self.tracker.on_tracking_lost(),
            }
        }
    }

    /// Treats `key` as if Redis had pushed it.
    pub fn report_changed(&self, key: &[u8]) {
        if let Some(name) = self.keys.name_hash(key) {
            self.tracker.on_push(name);
        }
    }
}

/// Why a session is polled.
#[derive(Debug, thiserror::Error)]
pub(super) enum Untracked {
    #[error("Redis does not speak RESP3")]
    Resp2,
    #[error("{0}")]
    Refused(StoreError),
    #[error("Redis accepted CLIENT TRACKING, but no push arrived")]
    Silent,
    #[error("this server's replies may overtake its pushes")]
    Unordered,
}

/// What each node of a cluster last said of the slots.
pub(super) struct SlotWatch {
    /// A key that holds nothing, on each node that had slots at the start.
    probes: Vec<String>,
    views: Mutex<Vec<Vec<SlotRange>>>,
    tracker: Arc<dyn Tracker>,
}

/// Turns tracking on, and has each node prove it with a push, since a proxy may forward none.
pub(super) async fn start(
    session: &mut Session,
    keys: &Keyspace,
    tracker: &Arc<dyn Tracker>,
) -> Result<Option<Untracked>, StoreError> {
    if session.nodes.iter().any(|node| node.status.is_parallel) {
        return Ok(Some(Untracked::Unordered));
    }
    let shared = &*session;
    let probes_on = |node| {
        let is_there = move |key: &String| shared.node_of(&Request::beside("", &[key])) == node;
        let tags = 0..if node < shared.owners { TAGS } else { 0 };
        tags.map(|tag| keys.probe(tag))
            .filter(is_there)
            .take(PROBES)
    };
    let probes = Vec::from_iter((0..shared.owners).filter_map(|node| probes_on(node).next()));
    let nodes = shared.nodes.iter().enumerate();
    let proofs = Vec::from_iter(nodes.map(|(at, node)| prove(&node.link, probes_on(at))));
    let refusal = try_join_all(proofs).await?.into_iter().flatten().next();
    if refusal.is_none() && session.is_cluster() {
        let views = ask_nodes(session, &[], None).await;
        session.slot_watch = Some(SlotWatch {
            probes,
            views: Mutex::new(views.map_err(Failure::cause)?),
            tracker: Arc::clone(tracker),
        });
    }
    Ok(refusal)
}

/// A cluster's part of a heartbeat, whose other part asks the node `asked` for a key. A node that has
/// given up a slot may push its keys late or never, so any change of the slots ends the tracking.
pub(super) async fn check_slots(session: &Session, asked: usize) -> Result<(), Failure> {
    if let Some(watch) = &session.slot_watch {
        let now = ask_nodes(session, &watch.probes, Some(asked)).await?;
        let mut before = watch.views.lock();
        if *before != now {
            watch.tracker.on_tracking_lost();
            *before = now;
        }
    }
    Ok(())
}

/// Asks each node for the slots, and about a key: one that is cut off from its peers refuses that.
async fn ask_nodes(
    session: &Session,
    probes: &[String],
    asked: Option<usize>,
) -> Result<Vec<Vec<SlotRange>>, Failure> {
    let ask = |at: usize| async move {
        let (link, mut pipeline) = (&session.nodes[at].link, Pipeline::new());
        pipeline.cmd("CLUSTER").arg("SLOTS");
        if let Some(probe) = probes.get(at).or(probes.first())
            && asked != Some(at)
        {
            pipeline.cmd("HDEL").arg(probe).arg("-");
        }
        let mut replies = link.send(&pipeline).await.map_err(Failure::Broken)?;
        for reply in &replies {
            if let Some(Trouble::Unavailable(error)) = reply::trouble(reply, &link.address) {
                return Err(Failure::Misdirected(None, error));
            }
        }
        let mut ranges = reply::slot_ranges(replies.swap_remove(0), &link.address)
            .map_err(|error| Failure::Misdirected(None, error))?;
        ranges.sort_by_key(|(range, _)| *range.start());
        Ok(ranges)
    };
    try_join_all((0..session.nodes.len()).map(ask)).await
}

/// Gives the reason why `link` cannot track, if there is one. It tries the next of `probes` where the
/// slot of one is moving. A node that has no key to probe with is taken to be like the others.
async fn prove(
    link: &Link,
    mut probes: impl Iterator<Item = String>,
) -> Result<Option<Untracked>, StoreError> {
    let Some(pushes) = &link.pushes else {
        return Ok(Some(Untracked::Resp2));
    };
    let mut probe = probes.next();
    loop {
        let mut pipeline = Pipeline::new();
        pipeline.cmd("CLIENT").arg("TRACKING").arg("ON");
        if let Some(probe) = &probe {
            Request::script(&PROBE, &[probe]).write(&mut pipeline, true);
            // The push may follow the script's reply, but not this one's.
            pipeline.cmd("HDEL").arg(probe).arg("-");
        }
        let replies = link.send(&pipeline).await?;
        match replies
            .iter()
            .find_map(|it| reply::trouble(it, &link.address))
        {
            // A passing fault must fail the session, or it would be polled for as long as it lasts.
            Some(Trouble::Unavailable(error)) => return Err(error),
            Some(_) if probe.is_some() => probe = probes.next(),
            _ => {
                let refusal = replies.into_iter().find_map(|it| reply::accepted(it).err());
                let is_silent = probe.is_some() && !pushes.any_came.load(SeqCst);
                return Ok(
                    (refusal.map(Untracked::Refused)).or(is_silent.then_some(Untracked::Silent))
                );
            }
        }
    }
}
