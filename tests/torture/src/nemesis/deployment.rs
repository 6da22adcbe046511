//! The topologies behind one face.

use cache_harness::{Cluster, Postgres, Proxy, Redis, Sentinel};

use super::database;
use crate::Topology;

pub(super) enum Deployment {
    Standalone(Box<Redis>),
    Sentinel(Sentinel),
    Cluster(Cluster),
    Postgres(Box<Postgres>),
}

impl Deployment {
    pub fn start(topology: Topology) -> Self {
        match topology {
            Topology::Standalone => Self::Standalone(Box::new(Redis::start())),
            Topology::Sentinel => Self::Sentinel(Sentinel::start()),
            Topology::Cluster => Self::Cluster(Cluster::builder().with_replicas().start()),
            Topology::Postgres => Self::Postgres(Box::new(database::start())),
        }
    }

    /// New links for one worker, and the URL that leads through them.
    pub fn proxy(&self) -> (Proxy, String) {
        let (proxy, scheme, path) = match self {
            Self::Standalone(redis) => (Proxy::start(redis), "redis", ""),
            Self::Sentinel(group) => (group.proxy(), "redis+sentinel", group.service_name()),
            Self::Cluster(cluster) => (cluster.proxy(), "redis+cluster", ""),
            Self::Postgres(postgres) => return database::proxy(postgres),
        };
        proxy.record_counts_only();
        let hosts: Vec<String> = proxy.addrs().iter().map(ToString::to_string).collect();
        (proxy, format!("{scheme}://{}/{path}", hosts.join(",")))
    }

    /// The Redis servers that hold data.
    pub fn nodes(&self) -> &[Redis] {
        match self {
            Self::Standalone(redis) => std::slice::from_ref(redis),
            Self::Sentinel(group) => group.nodes(),
            Self::Cluster(cluster) => cluster.nodes(),
            Self::Postgres(_) => &[],
        }
    }

    pub fn primaries(&self) -> Vec<&Redis> {
        match self {
            Self::Standalone(redis) => vec![redis],
            Self::Sentinel(group) => vec![group.primary()],
            Self::Cluster(cluster) => cluster.primaries(),
            Self::Postgres(_) => Vec::new(),
        }
    }
}
