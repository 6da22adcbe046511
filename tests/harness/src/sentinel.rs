//! A primary and its replicas, watched by three real sentinels.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::time::Duration;

use crate::server::{ADMIN_PASSWORD, ADMIN_USER, Role};
use crate::wait::until_some;
use crate::{Proxy, Redis, RedisBuilder, Tls, eventually};

const SERVICE: &str = "cachegraph";
const SENTINELS: usize = 3;

/// Shortens periods that are fixed, at up to thirty seconds, before Redis 7. Not `ping-period`: a
/// replica is promoted only if heard from within five of those, and it is asked once a second.
const FAST_PERIODS: &str =
    "SENTINEL DEBUG info-period 1000 ask-period 100 publish-period 300 tilt-period 1000";

/// Options for a [`Sentinel`].
#[derive(Clone, Debug)]
#[must_use]
pub struct SentinelBuilder {
    nodes: RedisBuilder,
    sentinels: RedisBuilder,
    replicas: usize,
    down_after: Duration,
}

impl SentinelBuilder {
    /// How many replicas the primary has. The default is one.
    pub fn replicas(mut self, replicas: usize) -> Self {
        self.replicas = replicas;
        self
    }

    /// Requires this password on the data nodes.
    pub fn password(self, password: &str) -> Self {
        self.each_node(|node| node.password(password))
    }

    /// Requires this password on the sentinels.
    pub fn sentinel_password(self, password: &str) -> Self {
        self.each_sentinel(|sentinel| sentinel.password(password))
    }

    /// Puts data nodes and sentinels on TLS.
    pub fn tls(self, tls: &Tls) -> Self {
        self.each_node(|node| node.tls(tls))
            .each_sentinel(|sentinel| sentinel.tls(tls))
    }

    /// How long a node must be silent to count as down. The default is two seconds.
    ///
    /// A replica that has been [cut off](Redis::cut_off) ten times as long is not promoted.
    pub fn down_after(mut self, silence: Duration) -> Self {
        self.down_after = silence;
        self
    }

    /// Sets any other option of the data nodes.
    pub fn each_node(mut self, change: impl FnOnce(RedisBuilder) -> RedisBuilder) -> Self {
        self.nodes = change(self.nodes);
        self
    }

    /// Sets any other option of the sentinels.
    pub fn each_sentinel(mut self, change: impl FnOnce(RedisBuilder) -> RedisBuilder) -> Self {
        self.sentinels = change(self.sentinels);
        self
    }

    /// Starts everything and waits until a failover is possible.
    pub fn start(&self) -> Sentinel {
        let primary = self.nodes.start();
        let replica = self.nodes.clone().replica_of(&primary);
        let mut nodes = vec![primary];
        nodes.extend((0..self.replicas).map(|_| replica.start()));
        // Sentinels learn of replicas from the primary, and before Redis 7 ask only every 10 s.
        nodes[1..].iter().for_each(|n| n.wait_for_sync(&nodes[0]));

        let watching = [
            format!("monitor {SERVICE} 127.0.0.1 {} 2", nodes[0].port()),
            format!(
                "down-after-milliseconds {SERVICE} {}",
                self.down_after.as_millis()
            ),
            format!("failover-timeout {SERVICE} 3000"),
            format!("auth-user {SERVICE} {ADMIN_USER}"),
            format!("auth-pass {SERVICE} {ADMIN_PASSWORD}"),
            format!("sentinel-user {ADMIN_USER}"),
            format!("sentinel-pass {ADMIN_PASSWORD}"),
        ];
        let options = (watching.iter()).fold(self.sentinels.clone(), |options, line| {
            options.config("sentinel", line)
        });
        let start = |_| {
            let sentinel = options.start_as(Role::Sentinel);
            // Redis 6.2 has no such command, and is merely slower.
            let _ = sentinel.try_query::<()>(&FAST_PERIODS.split(' ').collect::<Vec<_>>());
            sentinel
        };
        let sentinels = (0..SENTINELS).map(start).collect();

        let deployment = Sentinel { sentinels, nodes };
        deployment.settle();
        deployment
    }
}

/// A Sentinel deployment. Thaw any frozen server before asking about roles.
#[derive(Debug)]
pub struct Sentinel {
    sentinels: Vec<Redis>,
    nodes: Vec<Redis>,
}

impl Sentinel {
    /// Starts a primary, one replica and three sentinels.
    pub fn start() -> Self {
        Self::builder().start()
    }

    /// Options for a deployment.
    pub fn builder() -> SentinelBuilder {
        SentinelBuilder {
            nodes: Redis::builder(),
            sentinels: Redis::builder(),
            replicas: 1,
            down_after: Duration::from_secs(2),
        }
    }

    /// The name under which the sentinels know the primary.
    pub fn service_name(&self) -> &'static str {
        SERVICE
    }

    /// The sentinels' addresses.
    pub fn addrs(&self) -> Vec<SocketAddr> {
        self.sentinels.iter().map(Redis::addr).collect()
    }

    /// The sentinels' URLs.
    pub fn urls(&self) -> Vec<String> {
        self.sentinels.iter().map(Redis::url).collect()
    }

    /// The sentinel processes.
    pub fn sentinels(&self) -> &[Redis] {
        &self.sentinels
    }

    /// The data nodes, the first primary first.
    pub fn nodes(&self) -> &[Redis] {
        &self.nodes
    }

    /// A new set of links to every sentinel and data node, for one client.
    #[track_caller]
    pub fn proxy(&self) -> Proxy {
        Proxy::in_front_of(&self.sentinels, &self.nodes)
    }

    /// The primary, once all running sentinels name the same one.
    #[track_caller]
    pub fn primary(&self) -> &Redis {
        until_some("the sentinels to agree", || self.agreed_primary())
    }

    /// The other data nodes, running or not.
    #[track_caller]
    pub fn replicas(&self) -> Vec<&Redis> {
        let primary = self.primary().port();
        self.nodes.iter().filter(|n| n.port() != primary).collect()
    }

    /// Has the sentinels promote a replica while the primary is up, and returns the new primary.
    ///
    /// As in production, the old one takes writes until the sentinels get round to demoting it.
    /// [`settle`](Self::settle) does that at once.
    #[track_caller]
    pub fn failover(&self) -> &Redis {
        let old = self.primary();
        let leader = self.running_sentinels().next().expect("a sentinel runs");
        // Refused until the sentinel has fresh news of a replica, or while a failover is ending.
        eventually("a sentinel to begin the failover", || {
            (leader.try_query::<()>(&["SENTINEL", "FAILOVER", SERVICE])).is_ok()
        });
        self.wait_for_successor(old)
    }

    /// Kills the primary, waits for the sentinels to promote a replica, and returns that.
    #[track_caller]
    pub fn kill_primary(&self) -> &Redis {
        let old = self.primary();
        old.kill();
        self.wait_for_successor(old)
    }

    /// Waits until the sentinels name a primary other than `old`, and returns it.
    #[track_caller]
    pub fn wait_for_successor(&self, old: &Redis) -> &Redis {
        until_some("the sentinels to promote a replica", || {
            self.agreed_primary().filter(|new| new.port() != old.port())
        })
    }

    /// Restarts every data node that is down, then [`settle`](Self::settle)s.
    #[track_caller]
    pub fn revive(&self) {
        (self.nodes.iter().filter(|node| !node.is_running())).for_each(Redis::restart);
        self.settle();
    }

    /// Makes every running data node, also one that was cut off, an up-to-date replica of the
    /// primary, and waits until the sentinels are ready for another failover.
    #[track_caller]
    pub fn settle(&self) {
        let primary = self.primary();
        let mut replicas = self.replicas();
        replicas.retain(|replica| replica.is_running());
        for replica in &replicas {
            replica.demote(primary);
            replica.wait_for_sync(primary);
        }
        let peers = self.running_sentinels().count() - 1;
        eventually("the sentinels to see each other and the replicas", || {
            self.running_sentinels().all(|sentinel| {
                healthy(sentinel, "SENTINELS") >= peers
                    && healthy(sentinel, "REPLICAS") >= replicas.len()
            })
        });
    }

    fn agreed_primary(&self) -> Option<&Redis> {
        let mut named = self.running_sentinels().map(|sentinel| {
            let command = ["SENTINEL", "GET-MASTER-ADDR-BY-NAME", SERVICE];
            sentinel.query::<(String, u16)>(&command).1
        });
        let port = named.next().expect("no sentinel is running");
        let node = self.nodes.iter().find(|node| node.port() == port);
        node.filter(|_| named.all(|other| other == port))
    }

    fn running_sentinels(&self) -> impl Iterator<Item = &Redis> {
        self.sentinels.iter().filter(|node| node.is_running())
    }
}

/// How many entries of a listing the sentinel is in touch with.
fn healthy(sentinel: &Redis, listing: &str) -> usize {
    let entries: Vec<HashMap<String, String>> = sentinel.query(&["SENTINEL", listing, SERVICE]);
    let lost = |flag| matches!(flag, "s_down" | "disconnected");
    entries
        .iter()
        .filter(|entry| !entry["flags"].split(',').any(lost))
        .count()
}
