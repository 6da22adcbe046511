//! A Redis Cluster of three primaries.

mod builder;
mod migration;
mod view;

use std::net::SocketAddr;

pub use builder::ClusterBuilder;
pub use migration::Migration;

use crate::wait::until_some;
use crate::{Proxy, Redis, eventually};
use view::View;

/// A cluster of real servers. Thaw any frozen node before asking about roles or slots.
#[derive(Debug)]
pub struct Cluster {
    nodes: Vec<Redis>,
}

impl Cluster {
    /// Starts three primaries with no replicas.
    pub fn start() -> Self {
        Self::builder().start()
    }

    /// Options for a cluster.
    pub fn builder() -> ClusterBuilder {
        ClusterBuilder::new()
    }

    /// Every node: the three first primaries in slot order, then their replicas in the same order.
    pub fn nodes(&self) -> &[Redis] {
        &self.nodes
    }

    /// Every node's address.
    pub fn addrs(&self) -> Vec<SocketAddr> {
        self.nodes.iter().map(Redis::addr).collect()
    }

    /// Every node's URL.
    pub fn urls(&self) -> Vec<String> {
        self.nodes.iter().map(Redis::url).collect()
    }

    /// A new set of links to every node, for one client.
    #[track_caller]
    pub fn proxy(&self) -> Proxy {
        Proxy::in_front_of(&self.nodes, &[])
    }

    /// The slot that `key` hashes to.
    #[track_caller]
    pub fn slot(&self, key: impl AsRef<[u8]>) -> u16 {
        let node = self.running().next().expect("no node is running");
        redis::cmd("CLUSTER")
            .arg("KEYSLOT")
            .arg(key.as_ref())
            .query(&mut node.connection())
            .expect("CLUSTER KEYSLOT failed")
    }

    /// The primary that holds `key`.
    #[track_caller]
    pub fn owner(&self, key: impl AsRef<[u8]>) -> &Redis {
        self.slot_owner(self.slot(key))
    }

    /// The primary that holds `slot`.
    #[track_caller]
    pub fn slot_owner(&self, slot: u16) -> &Redis {
        self.node(self.view().owner(slot).expect("no such slot"))
    }

    /// The nodes that hold slots.
    #[track_caller]
    pub fn primaries(&self) -> Vec<&Redis> {
        let view = self.view();
        let holds_slots = |node: &&Redis| view.holds_slots(node.port());
        self.nodes.iter().filter(holds_slots).collect()
    }

    /// A running replica of `primary`. Panics if it has none.
    #[track_caller]
    pub fn replica_of(&self, primary: &Redis) -> &Redis {
        let view = self.view();
        self.running()
            .find(|node| view.primary_of(node.port()) == Some(primary.port()))
            .expect("that node has no running replica")
    }

    /// Adds a primary with no slots, as the last of the [`nodes`](Self::nodes).
    #[track_caller]
    pub fn add_node(&mut self) {
        let new = self.nodes[0].options().start();
        for node in self.running() {
            new.run(&["CLUSTER", "MEET", "127.0.0.1", &node.port().to_string()]);
        }
        self.nodes.push(new);
        self.wait_until_serving();
    }

    /// Moves `slot` and its keys to the primary `to`.
    #[track_caller]
    pub fn migrate(&self, slot: u16, to: &Redis) {
        self.begin_migration(slot, to).finish();
    }

    /// Marks `slot` as importing on `to` and migrating on its owner. No key moves yet.
    #[track_caller]
    pub fn begin_migration(&self, slot: u16, to: &Redis) -> Migration<'_> {
        Migration::begin(self, slot, self.node(to.port()))
    }

    /// Swaps `primary` with its replica, losing no write, and returns the new primary.
    #[track_caller]
    pub fn failover(&self, primary: &Redis) -> &Redis {
        let replica = self.replica_of(primary);
        replica.rejoin();
        replica.wait_for_sync(primary);
        replica.run(&["CLUSTER", "FAILOVER"]);
        self.wait_for_promotion(replica)
    }

    /// Promotes the replica of `primary` as it is, even if [cut off](Redis::cut_off), and
    /// returns it.
    #[track_caller]
    pub fn takeover(&self, primary: &Redis) -> &Redis {
        let replica = self.replica_of(primary);
        replica.run(&["CLUSTER", "FAILOVER", "TAKEOVER"]);
        self.wait_for_promotion(replica)
    }

    /// Kills `primary`, waits for the cluster to elect its replica, and returns that.
    #[track_caller]
    pub fn kill_primary(&self, primary: &Redis) -> &Redis {
        let replica = self.replica_of(primary);
        primary.kill();
        self.wait_for_promotion(replica)
    }

    /// Restarts `node`, as a replica if it has been replaced, then [`settle`](Self::settle)s.
    #[track_caller]
    pub fn restart(&self, node: &Redis) {
        node.restart();
        self.settle();
    }

    /// Waits until every running node serves requests and every running replica, also one that
    /// was cut off, is up to date.
    #[track_caller]
    pub fn settle(&self) {
        self.wait_until_serving();
        let view = self.view();
        for node in self.running() {
            if let Some(primary) = view.primary_of(node.port()) {
                node.rejoin();
                node.wait_for_sync(self.node(primary));
            }
        }
    }

    #[track_caller]
    fn wait_for_promotion<'a>(&self, replica: &'a Redis) -> &'a Redis {
        eventually("the replica to be promoted", || replica.is_primary());
        replica.rejoin();
        self.wait_until_serving();
        replica
    }

    #[track_caller]
    fn wait_until_serving(&self) {
        eventually("cluster_state:ok on every node", || {
            self.agreed_view().is_some()
                && self.running().all(|node| {
                    (node.query::<String>(&["CLUSTER", "INFO"])).contains("cluster_state:ok")
                })
        });
    }

    #[track_caller]
    fn view(&self) -> View {
        until_some("the nodes to agree on the layout", || self.agreed_view())
    }

    fn agreed_view(&self) -> Option<View> {
        let mut views = self.running().map(View::of);
        let first = views.next().expect("no node is running");
        views.all(|view| view == first).then_some(first)
    }

    fn running(&self) -> impl Iterator<Item = &Redis> {
        self.nodes.iter().filter(|node| node.is_running())
    }

    #[track_caller]
    fn node(&self, port: u16) -> &Redis {
        let node = self.nodes.iter().find(|node| node.port() == port);
        node.expect("not a node of this cluster")
    }
}

fn node_id(node: &Redis) -> String {
    node.query(&["CLUSTER", "MYID"])
}
