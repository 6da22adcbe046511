//! Finding the primaries, and noticing when they change.

use futures_util::future::{join_all, try_join_all};

use super::address::{Address, Location, Topology};
use super::link::{Dialer, Link, Login, denied, unreachable};
use super::reply::{self, Trouble};
use super::session::{Node, Session, SlotRange, Status};
use crate::store::StoreError;

pub(super) struct Finder {
    pub location: Location,
    pub dialer: Dialer,
}

/// What earlier sessions have learnt.
#[derive(Default)]
pub(super) struct Leads {
    /// Nodes that worked, and are tried before the configured ones.
    pub known: Vec<Address>,
    /// A node that a redirection named. One that is importing its first slot is listed nowhere.
    pub named: Option<Address>,
}

impl Finder {
    pub fn login(&self) -> Login<'_> {
        Login {
            credentials: &self.location.credentials,
            database: self.location.database,
        }
    }

    /// Asks one server after another until one leads to all primaries.
    pub async fn connect(&self, leads: &Leads) -> Result<Session, StoreError> {
        let mut seeds: Vec<&Address> = Vec::new();
        for seed in leads
            .named
            .iter()
            .chain(&leads.known)
            .chain(&self.location.seeds)
        {
            if !seeds.contains(&seed) {
                seeds.push(seed);
            }
        }
        let mut failure = None;
        for seed in seeds {
            let session = match &self.location.topology {
                Topology::Sentinel { service } => self.through_sentinel(seed, service).await,
                _ => self.through_node(seed, leads).await,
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
        let link = self.dialer.link(address, self.login()).await?;
        Ok(Node {
            status: Status::of(&link).await?,
            link,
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
        self.dialer
            .link(
                address,
                Login {
                    credentials: &self.location.sentinel_credentials,
                    database: 0,
                },
            )
            .await
    }

    async fn through_node(&self, seed: &Address, leads: &Leads) -> Result<Session, StoreError> {
        let seed = self.node(seed).await?;
        let said = self.location.topology == Topology::Cluster;
        if !(seed.status.in_cluster || said || leads.named.is_some() || !leads.known.is_empty()) {
            return Ok(Session::single(primary_only(seed)?));
        }
        if said && seed.status.identity.is_some() && !seed.status.in_cluster {
            return Err(denied(
                &seed.link.address,
                "it is not a cluster node; use redis://",
            ));
        }
        let ranges = slot_ranges(&seed.link).await?;
        let mut primaries: Vec<&Address> = Vec::new();
        for (_, address) in &ranges {
            if !primaries.contains(&address) {
                primaries.push(address);
            }
        }
        let connecting: Vec<_> = primaries.iter().map(|address| self.node(address)).collect();
        let nodes = try_join_all(connecting).await?;
        let mut nodes = nodes
            .into_iter()
            .map(primary_only)
            .collect::<Result<Vec<_>, _>>()?;
        if let Some(named) = leads
            .named
            .as_ref()
            .filter(|named| !primaries.contains(named))
        {
            nodes.extend(self.node(named).await.and_then(primary_only).ok());
        }
        Ok(Session::cluster(nodes, &ranges))
    }

    /// Whether `session` still has the right primaries, with the identities that it began with.
    pub async fn is_current(&self, session: &Session) -> bool {
        let asking: Vec<_> = session
            .nodes
            .iter()
            .map(|node| Status::of(&node.link))
            .collect();
        let mut pairs = session.nodes.iter().zip(join_all(asking).await);
        if !pairs.all(|(node, status)| status.is_ok_and(|status| status == node.status)) {
            return false;
        }
        !session.is_cluster()
            || slot_ranges(&session.nodes[0].link)
                .await
                .is_ok_and(|ranges| session.assign(&ranges))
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
