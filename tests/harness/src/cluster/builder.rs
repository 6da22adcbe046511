//! Forming a cluster out of new servers.

use std::time::Duration;

use super::view::View;
use super::{Cluster, node_id};
use crate::{Redis, RedisBuilder, Tls, eventually};

const PRIMARIES: usize = 3;
const SLOTS: usize = 16_384;

/// Options for a [`Cluster`].
#[derive(Clone, Debug)]
#[must_use]
pub struct ClusterBuilder {
    nodes: RedisBuilder,
    replicas: bool,
}

impl ClusterBuilder {
    pub(super) fn new() -> Self {
        let nodes = Redis::builder()
            .config("cluster-enabled", "yes")
            // A replica stays with its primary, and can be elected however far behind it is.
            .config("cluster-allow-replica-migration", "no")
            .config("cluster-replica-validity-factor", 0);
        let replicas = false;
        Self { nodes, replicas }.node_timeout(Duration::from_secs(2))
    }

    /// Gives each primary one replica.
    pub fn with_replicas(mut self) -> Self {
        self.replicas = true;
        self
    }

    /// Requires this password on every node.
    pub fn password(self, password: &str) -> Self {
        self.each_node(|node| node.password(password))
    }

    /// Puts every node on TLS.
    pub fn tls(self, tls: &Tls) -> Self {
        self.each_node(|node| node.tls(tls))
    }

    /// How long a node must be silent to count as down. The default is two seconds.
    pub fn node_timeout(self, silence: Duration) -> Self {
        self.each_node(|node| node.config("cluster-node-timeout", silence.as_millis()))
    }

    /// Sets any other option of the nodes.
    pub fn each_node(mut self, change: impl FnOnce(RedisBuilder) -> RedisBuilder) -> Self {
        self.nodes = change(self.nodes);
        self
    }

    /// Starts the nodes and waits until all serve: two seconds at least, which Redis insists on.
    pub fn start(&self) -> Cluster {
        let count = PRIMARIES * if self.replicas { 2 } else { 1 };
        let nodes: Vec<Redis> = (0..count).map(|_| self.nodes.start()).collect();
        let (primaries, replicas) = nodes.split_at(PRIMARIES);

        for (index, primary) in primaries.iter().enumerate() {
            let slots = index * SLOTS / PRIMARIES..(index + 1) * SLOTS / PRIMARIES;
            redis::cmd("CLUSTER")
                .arg("ADDSLOTS")
                .arg(slots.collect::<Vec<_>>())
                .exec(&mut primary.connection())
                .expect("CLUSTER ADDSLOTS failed");
        }
        // Distinct epochs and an introduction for each pair spare the wait for gossip.
        for (index, node) in nodes.iter().enumerate() {
            node.run(&["CLUSTER", "SET-CONFIG-EPOCH", &(index + 1).to_string()]);
            for earlier in &nodes[..index] {
                node.run(&["CLUSTER", "MEET", "127.0.0.1", &earlier.port().to_string()]);
            }
        }
        eventually("the nodes to meet", || {
            nodes.iter().all(|node| View::of(node).len() == count)
        });
        for (replica, primary) in replicas.iter().zip(primaries) {
            replica.run(&["CLUSTER", "REPLICATE", &node_id(primary)]);
        }

        let cluster = Cluster { nodes };
        cluster.settle();
        cluster
    }
}
