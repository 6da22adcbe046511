//! A connection to every primary, made together and given up together.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use foldhash::HashSet;
use futures_util::future::try_join_all;
use parking_lot::Mutex;
use redis::{Pipeline, Value};
use tokio::sync::Semaphore;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use super::address::Address;
use super::link::{Broken, Link, denied, unreachable};
use super::reply::{self, Trouble};
use super::request::{Request, SLOTS};
use super::tracking::SlotWatch;
use crate::store::StoreError;

/// This many attempts are enough for a slot that moves while its node also lacks a script.
const MAX_HOPS: usize = 6;
/// The weight of the requests that may be under way. A heartbeat waits behind no more than this.
const WINDOW: usize = 2 << 20;

pub(super) struct Session {
    pub nodes: Vec<Node>,
    /// How many of the nodes, from the first, had slots at the start. The rest were importing one.
    pub owners: usize,
    /// On a cluster, the node of each slot.
    slots: Option<Box<[AtomicUsize]>>,
    /// Only a cluster that tracks has it.
    pub slot_watch: Option<SlotWatch>,
    pub ended: CancellationToken,
    window: Semaphore,
}

pub(super) struct Node {
    pub link: Link,
    pub status: Status,
    /// When the connection must log in again.
    pub renew_at: Mutex<Option<Instant>>,
}

/// What `INFO` says of a server.
#[derive(Debug, Default, PartialEq)]
pub(super) struct Status {
    /// Changes with each restart and promotion. None where `INFO` is denied, or gives none.
    pub identity: Option<String>,
    pub is_replica: bool,
    pub in_cluster: bool,
    /// It runs one connection's commands on several threads.
    pub is_parallel: bool,
}

/// Why a session could not answer. It must not be used again.
pub(super) enum Failure {
    Broken(Broken),
    /// This command did not run, and a new session may be able to run it.
    Misdirected(Option<Address>, StoreError),
}

impl Failure {
    pub fn cause(self) -> StoreError {
        match self {
            Self::Broken(broken) => broken.into(),
            Self::Misdirected(_, error) => error,
        }
    }
}

/// A range of slots, with its primary.
pub(super) type SlotRange = (std::ops::RangeInclusive<usize>, Address);

#[derive(Clone, Copy)]
struct Attempt {
    request: usize,
    node: usize,
    asking: bool,
    in_full: bool,
}

impl Session {
    pub fn single(node: Node) -> Self {
        Self::new(vec![node])
    }

    fn new(owners: Vec<Node>) -> Self {
        Self {
            owners: owners.len(),
            nodes: owners,
            slots: None,
            slot_watch: None,
            ended: CancellationToken::new(),
            window: Semaphore::new(WINDOW),
        }
    }

    pub fn cluster(owners: Vec<Node>, importers: Vec<Node>, ranges: &[SlotRange]) -> Self {
        let mut session = Self::new(owners);
        session.nodes.extend(importers);
        session.slots = Some((0..SLOTS).map(|_| AtomicUsize::new(0)).collect());
        session.assign(ranges);
        session
    }

    pub fn is_cluster(&self) -> bool {
        self.slots.is_some()
    }

    /// The address that errors give for the whole session.
    pub fn address(&self) -> &Address {
        &self.nodes[0].link.address
    }

    pub fn node_of(&self, request: &Request) -> usize {
        self.slots
            .as_ref()
            .map_or(0, |slots| slots[request.slot()].load(Relaxed))
    }

    /// Updates the slots, and tells whether each has a node of this session and each owner still
    /// has some. One that has none may be about to leave the cluster, and then hears no notices.
    pub fn assign(&self, ranges: &[SlotRange]) -> bool {
        let has_slots = |node: &Node| ranges.iter().any(|(_, owner)| *owner == node.link.address);
        self.nodes[..self.owners].iter().all(has_slots)
            && ranges.iter().all(|(range, address)| {
                let slots = self.slots.as_ref().and_then(|all| all.get(range.clone()));
                let Some((slots, node)) = slots.zip(self.position(address)) else {
                    return false;
                };
                slots.iter().for_each(|slot| slot.store(node, Relaxed));
                true
            })
    }

    fn position(&self, address: &Address) -> Option<usize> {
        self.nodes
            .iter()
            .position(|node| node.link.address == *address)
    }

    /// Waits for room among the requests that are under way, and then runs `requests`. That wait has
    /// no timeout, because our own queue is no sign of an outage.
    pub async fn run_in_turn(&self, requests: &[Request]) -> Result<Vec<Value>, Failure> {
        let weight = requests
            .iter()
            .map(Request::weight)
            .sum::<usize>()
            .min(WINDOW);
        let Ok(_room) = self.window.acquire_many(weight as u32).await else {
            let error = unreachable(self.address(), "it has stopped answering");
            return Err(Failure::Broken(Broken::TimedOut(error)));
        };
        self.run(requests).await
    }

    /// Fails the requests that wait for their turn, so that they do not time out one after another.
    pub fn give_up(&self) {
        self.window.close();
    }

    /// Runs `requests` in one round trip per node, and again those that are redirected. On one node
    /// they run in order.
    pub async fn run(&self, requests: &[Request]) -> Result<Vec<Value>, Failure> {
        let mut replies = vec![Value::Nil; requests.len()];
        let first = |(request, each): (usize, &Request)| Attempt {
            request,
            node: self.node_of(each),
            asking: false,
            in_full: false,
        };
        let mut attempts: Vec<Attempt> = requests.iter().enumerate().map(first).collect();
        for _ in 0..MAX_HOPS {
            attempts.sort_by_key(|attempt| attempt.node);
            let sent: Vec<_> = attempts
                .chunk_by(|a, b| a.node == b.node)
                .map(|group| self.send(requests, group))
                .collect();
            let answers = try_join_all(sent).await.map_err(Failure::Broken)?;
            for (attempt, reply) in std::mem::take(&mut attempts)
                .into_iter()
                .zip(answers.into_iter().flatten())
            {
                match self.follow(attempt, &requests[attempt.request], &reply)? {
                    Some(next) => attempts.push(next),
                    None => replies[attempt.request] = reply,
                }
            }
            if attempts.is_empty() {
                return Ok(replies);
            }
        }
        let error = unreachable(self.address(), "too many redirections");
        Err(Failure::Misdirected(None, error))
    }

    async fn send(&self, requests: &[Request], group: &[Attempt]) -> Result<Vec<Value>, Broken> {
        let mut pipeline = Pipeline::with_capacity(group.len());
        let mut sources = HashSet::default();
        for attempt in group {
            if attempt.asking {
                pipeline.cmd("ASKING");
            }
            let request = &requests[attempt.request];
            // The node knows a script by its hash once it has had the source.
            let in_full = attempt.in_full && sources.insert(request.script_hash());
            request.write(&mut pipeline, in_full);
        }
        let link = &self.nodes[group[0].node].link;
        let mut replies = link.send(&pipeline).await?.into_iter();
        let reply = |attempt: &Attempt| replies.nth(attempt.asking.into());
        Ok(group.iter().filter_map(reply).collect())
    }

    /// The next attempt, if `reply` says that the command did not run.
    fn follow(
        &self,
        attempt: Attempt,
        request: &Request,
        reply: &Value,
    ) -> Result<Option<Attempt>, Failure> {
        let here = &self.nodes[attempt.node].link.address;
        match reply::trouble(reply, here) {
            None => Ok(None),
            Some(Trouble::NoScript) => Ok(Some(Attempt {
                in_full: true,
                ..attempt
            })),
            Some(Trouble::Unavailable(error)) => Err(Failure::Misdirected(None, error)),
            Some(Trouble::Redirect { to, for_good }) => {
                let (Some(slots), Some(node)) = (&self.slots, self.position(&to)) else {
                    let error = unreachable(here, format_args!("the slot has moved to {to}"));
                    return Err(Failure::Misdirected(Some(to), error));
                };
                if for_good {
                    slots[request.slot()].store(node, Relaxed);
                } else if let Some(pushes) = &self.nodes[node].link.pushes {
                    // If the move is called off, that node never hears of the key again.
                    pushes.report_changed(request.key());
                }
                Ok(Some(Attempt {
                    node,
                    asking: !for_good,
                    ..attempt
                }))
            }
        }
    }
}

impl Status {
    pub async fn of(link: &Link) -> Result<Self, StoreError> {
        // Redis 6.2 takes one section at a time.
        let mut pipeline = Pipeline::new();
        pipeline.cmd("INFO").arg("server");
        pipeline.cmd("INFO").arg("replication");
        let mut text = String::new();
        for reply in link.send(&pipeline).await? {
            match (reply::trouble(&reply, &link.address), reply) {
                (Some(Trouble::Unavailable(error)), _) => return Err(error),
                (_, Value::BulkString(section)) => text += &String::from_utf8_lossy(&section),
                (_, Value::VerbatimString { text: section, .. }) => text += &section,
                _ => {}
            }
        }
        let field = |name: &str| {
            text.lines()
                .find_map(|line| line.strip_prefix(name)?.strip_prefix(':'))
        };
        let mode = field("redis_mode").or(field("server_mode"));
        if mode == Some("sentinel") {
            let why = "it is a sentinel; use redis+sentinel://";
            return Err(denied(&link.address, why));
        }
        // Some hosts give zeros, which are the same after a restart.
        let id = |name| field(name).filter(|id| id.bytes().any(|digit| digit != b'0'));
        let (run, history) = (id("run_id"), id("master_replid"));
        Ok(Self {
            identity: run
                .or(history)
                .map(|_| format!("{}/{}", run.unwrap_or(""), history.unwrap_or(""))),
            is_replica: field("role").is_some_and(|role| role != "master"),
            in_cluster: mode == Some("cluster"),
            is_parallel: field("dragonfly_version").is_some(),
        })
    }
}
