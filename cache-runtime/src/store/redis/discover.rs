//! Finding the primaries, and noticing when they change.

use std::sync::{Arc, OnceLock};

use futures_util::future::{join_all, try_join_all};
use tokio::time::Instant;

use super::address::{Address, Location, Topology};
use super::keyspace::Keyspace;
use super::link::{Dialer, Link, denied, unreachable};
use super::login::Logins;
use super::reply::{self, Trouble};
use super::session::{Node, Session, SlotRange, Status};
use super::tracking::Pushes;
use crate::store::{StoreError, Tracker};

pub(super) struct Discovery {
    pub location: Location,
    pub dialer: Arc<Dialer>,
    pub logins: Arc<Logins>,
    pub keys: Arc<Keyspace>,
    pub tracker: OnceLock<Arc<dyn Tracker>>,
    /// Whether the user wants tracking.
    pub tracking: bool,
}

/// What earlier sessions have learnt.
#[derive(Default)]
pub(super) struct Hints {
    /// Nodes that worked, and are tried before the configured ones.
    known: Vec<Address>,
    /// The server to ask first: a node that a redirection named, or the sentinel with the latest news.
    pub named: Option<Address>,
    /// Nodes that were importing their first slot. Only redirections lead to those.
    importers: Vec<Address>,
    turn: usize,
}

impl Hints {
    /// Each session is looked for at another node first. One that is cut off from its peers would
    /// go on naming itself, and refusing to serve.
    pub fn follow(&mut self, cluster: &Session) {
        let addresses = |nodes: &[Node]| -> Vec<Address> {
            nodes.iter().map(|node| node.link.address.clone()).collect()
        };
        let (owners, importers) = cluster.nodes.split_at(cluster.owners);
        (self.known, self.importers) = (addresses(owners), addresses(importers));
        self.named = None;
        self.turn = self.turn.wrapping_add(1);
        self.known.rotate_left(self.turn % owners.len());
    }
}

impl Discovery {
    /// Asks one server after another until one leads to all primaries.
    pub async fn connect(&self, hints: &Hints) -> Result<Session, StoreError> {
        let learnt = hints.named.iter().chain(&hints.known);
        let seeds = distinct(learnt.chain(&self.location.seeds));
        let mut failure = None;
        for seed in seeds {
            let session = match &self.location.topology {
                Topology::Sentinel { service } => self.through_sentinel(seed, service).await,
                _ => self.through_node(seed, hints).await,
            };
            match session {
                Ok(session) => return Ok(session),
                // A denial says more than another seed's silence.
                Err(error) if !matches!(failure, Some(StoreError::Denied(_))) => {
                    failure = Some(error)
                }
                Err(_) => {}
            }
        }
        Err(failure.unwrap_or_else(reply::unexpected))
    }

    async fn node(&self, address: &Address) -> Result<Node, StoreError> {
        let login = self.logins.current().await?;
        let tracker = self.tracker.get().filter(|_| self.tracking);
        let pushes = tracker.map(|tracker| Arc::new(Pushes::new(&self.keys, tracker)));
        let link = self
            .dialer
            .link(address, &login.credentials, pushes)
            .await?;
        if self.location.database != 0 {
            select(&link, self.location.database).await?;
        }
        let status = Status::of(&link).await?;
        let renew_at = login.renew_at.into();
        Ok(Node {
            status,
            link,
            renew_at,
        })
    }

    async fn through_sentinel(
        &self,
        sentinel: &Address,
        service: &str,
    ) -> Result<Session, StoreError> {
        let primary = primary_of(&self.sentinel(sentinel).await?, service).await?;
        Ok(Session::single(primary_only(self.node(&primary).await?)?))
    }

    async fn sentinel(&self, address: &Address) -> Result<Link, StoreError> {
        let credentials = &self.location.sentinel_credentials;
        self.dialer.link(address, credentials, None).await
    }

    async fn through_node(&self, seed: &Address, hints: &Hints) -> Result<Session, StoreError> {
        let seed = self.node(seed).await?;
        let said = self.location.topology == Topology::Cluster;
        let ranges = match (seed.status.identity.is_some(), seed.status.in_cluster) {
            (true, false) if said => {
                let why = "it is not a cluster node; use redis://";
                return Err(denied(&seed.link.address, why));
            }
            (true, false) => None,
            (true, true) => Some(slot_ranges(&seed.link).await?),
            // Without INFO, only the answer to this tells a cluster node from a lone server.
            (false, _) => match slot_ranges(&seed.link).await {
                Err(StoreError::Denied(_)) if !said && hints.named.is_none() => None,
                ranges => Some(ranges?),
            },
        };
        let Some(ranges) = ranges else {
            // A node that has left its cluster is no stand-in for it.
            return match hints.known.is_empty() && hints.named.is_none() {
                true => Ok(Session::single(primary_only(seed)?)),
                false => Err(unreachable(
                    &seed.link.address,
                    "it is no longer a cluster node",
                )),
            };
        };
        let owners = distinct(ranges.iter().map(|(_, address)| address));
        let mut importers = distinct(hints.named.iter().chain(&hints.importers));
        importers.retain(|address| !owners.contains(address));
        let connect = |addresses: &[&Address]| -> Vec<_> {
            let primary =
                |address: Address| async move { primary_only(self.node(&address).await?) };
            addresses.iter().copied().cloned().map(primary).collect()
        };
        let nodes = try_join_all(connect(&owners)).await?;
        let importers = join_all(connect(&importers)).await;
        let importers = importers.into_iter().flatten().collect();
        Ok(Session::cluster(nodes, importers, &ranges))
    }

    /// Whether `session` still has the right primaries, with the identities that it began with.
    pub async fn is_current(&self, session: &Session) -> bool {
        let asking = Vec::from_iter(session.nodes.iter().map(|node| Status::of(&node.link)));
        let mut pairs = session.nodes.iter().zip(join_all(asking).await);
        if !pairs.all(|(node, status)| status.is_ok_and(|status| status == node.status)) {
            return false;
        }
        !session.is_cluster()
            || slot_ranges(&session.nodes[0].link)
                .await
                .is_ok_and(|ranges| session.assign(&ranges))
    }

    /// Logs in again on each connection whose credentials are about to expire.
    pub async fn renew_logins(&self, session: &Session) -> Result<(), StoreError> {
        for node in &session.nodes {
            if node
                .renew_at
                .lock()
                .is_some_and(|time| time <= Instant::now())
            {
                let login = self.logins.current().await?;
                node.link.log_in(&login.credentials).await?;
                *node.renew_at.lock() = login.renew_at;
            }
        }
        Ok(())
    }

    /// The primary according to the first sentinel that answers. `link` keeps that one's connection.
    pub async fn ask_sentinels(&self, link: &mut Option<Link>) -> Option<Address> {
        let Topology::Sentinel { service } = &self.location.topology else {
            return None;
        };
        let mut seeds = self.location.seeds.iter();
        loop {
            if let Some(sentinel) = link
                && let Ok(primary) = primary_of(sentinel, service).await
            {
                return Some(primary);
            }
            *link = None;
            *link = self.sentinel(seeds.next()?).await.ok();
        }
    }
}

fn distinct<'a>(addresses: impl Iterator<Item = &'a Address>) -> Vec<&'a Address> {
    let mut distinct = Vec::new();
    for address in addresses {
        if !distinct.contains(&address) {
            distinct.push(address);
        }
    }
    distinct
}

fn primary_only(node: Node) -> Result<Node, StoreError> {
    match node.status.is_replica {
        true => Err(unreachable(&node.link.address, "it is a replica")),
        false => Ok(node),
    }
}

async fn answer(link: &Link, command: &[&str]) -> Result<redis::Value, StoreError> {
    let reply = link.call(command).await?;
    match reply::trouble(&reply, &link.address) {
        Some(Trouble::Unavailable(error)) => Err(error),
        // Without this answer nothing else can work.
        _ => reply::accepted(reply).map_err(|error| denied(&link.address, error)),
    }
}

async fn select(link: &Link, database: u32) -> Result<(), StoreError> {
    let reply = link.call(&["SELECT", &database.to_string()]).await?;
    match (reply::trouble(&reply, &link.address), reply) {
        (Some(Trouble::Unavailable(error)), _) => Err(error),
        (_, redis::Value::Okay) => Ok(()),
        _ => Err(denied(
            &link.address,
            format_args!("it refused to select database {database}"),
        )),
    }
}

async fn slot_ranges(link: &Link) -> Result<Vec<SlotRange>, StoreError> {
    reply::slot_ranges(answer(link, &["CLUSTER", "SLOTS"]).await?, &link.address)
}

async fn primary_of(sentinel: &Link, service: &str) -> Result<Address, StoreError> {
    let reply = answer(sentinel, &["SENTINEL", "get-master-addr-by-name", service]).await?;
    match reply::typed::<Option<(String, u16)>>(reply) {
        Ok(Some((host, port))) => Ok(sentinel.address.neighbour(&host, port)),
        _ => Err(denied(
            &sentinel.address,
            format_args!("this sentinel knows no service {service:?}"),
        )),
    }
}
