//! A TCP proxy that breaks, holds and records Redis traffic.

mod gate;
mod link;
mod record;
mod resp;
mod rewrite;
mod route;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

pub use gate::Gate;
pub use record::{Command, Traffic};

use crate::port::loopback;
use crate::{Postgres, Redis, RedisBuilder};
use gate::{Stage, Trap};
use link::Loss;
use route::{Faults, Kind, Listener, Protocol, State};

/// Which connections a control applies to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Links {
    /// Every connection.
    All,
    /// Those that have sent `SUBSCRIBE`, `PSUBSCRIBE` or `SSUBSCRIBE`.
    Subscriptions,
    /// The others. Faults let their handshake (`AUTH`, `HELLO`, `CLIENT`, `SELECT`) through,
    /// since until then they may turn out to be subscriptions.
    Commands,
}

impl Links {
    fn faulted(self) -> &'static [Kind] {
        match self {
            Self::Commands => &[Kind::Commands],
            other => other.existing(),
        }
    }

    fn existing(self) -> &'static [Kind] {
        match self {
            Self::All => &[Kind::Undecided, Kind::Commands, Kind::Subscription],
            Self::Subscriptions => &[Kind::Subscription],
            Self::Commands => &[Kind::Undecided, Kind::Commands],
        }
    }
}

/// One client's faulty links to a Redis server, or to every node of a deployment.
///
/// Controls and records cover all its nodes; [`only`](Self::only) narrows them. Clones share the
/// same links, which close when the last clone is dropped. It cannot carry TLS.
#[derive(Clone)]
pub struct Proxy {
    listeners: Vec<Arc<Listener>>,
    /// The addresses to give a client, with the options that their URLs need.
    seeds: Vec<(u16, RedisBuilder)>,
}

impl Proxy {
    /// Starts a proxy in front of one server, which need not be running.
    #[track_caller]
    pub fn start(redis: &Redis) -> Self {
        Self::in_front_of(std::slice::from_ref(redis), &[])
    }

    /// Starts one in front of PostgreSQL, and gives the URL of the database `postgres` through it.
    /// It reads none of the traffic, so its faults work and it counts round trips, but no more.
    #[track_caller]
    pub fn before_postgres(postgres: &Postgres) -> (Self, String) {
        let listeners = Listener::start_all(&[postgres.port()], Protocol::Unread);
        let port = listeners[0].port;
        let seeds = vec![(port, Redis::builder())];
        let url = format!("postgres://postgres@127.0.0.1:{port}/postgres?sslmode=disable");
        (Self { listeners, seeds }, url)
    }

    /// Clients are told of `seeds`, and find `discovered` through them.
    #[track_caller]
    pub(crate) fn in_front_of(seeds: &[Redis], discovered: &[Redis]) -> Self {
        let servers = || seeds.iter().chain(discovered);
        assert!(
            servers().all(|server| server.tls().is_none()),
            "a proxy cannot read TLS traffic: start the servers without TLS"
        );
        let ports = Vec::from_iter(servers().map(Redis::port));
        let listeners = Listener::start_all(&ports, Protocol::Redis);
        let seeds = (listeners.iter().zip(seeds))
            .map(|(listener, seed)| (listener.port, seed.options().clone()))
            .collect();
        Self { listeners, seeds }
    }

    /// The same proxy, with controls and records for the links to `server` alone.
    #[track_caller]
    pub fn only(&self, server: &Redis) -> Self {
        let listener = (self.listeners.iter())
            .find(|listener| listener.route.server_port == server.port())
            .expect("the proxy is not in front of that server");
        Self {
            listeners: vec![listener.clone()],
            seeds: vec![(listener.port, server.options().clone())],
        }
    }

    /// The port to connect to: that of the first of [`addrs`](Self::addrs).
    pub fn port(&self) -> u16 {
        self.seeds[0].0
    }

    /// The server's [`url`](Redis::url), by way of the proxy.
    pub fn url(&self) -> String {
        self.urls().swap_remove(0)
    }

    /// The addresses to give a client: for the server, each sentinel, or each cluster node.
    pub fn addrs(&self) -> Vec<SocketAddr> {
        self.seeds.iter().map(|(port, _)| loopback(*port)).collect()
    }

    /// A URL for each of [`addrs`](Self::addrs).
    pub fn urls(&self) -> Vec<String> {
        (self.seeds.iter())
            .map(|(port, options)| options.url(*port))
            .collect()
    }

    /// Closes the open connections, losing whatever is on its way. New ones are accepted.
    pub fn cut(&self, links: Links) {
        self.each(|state| state.links(links).for_each(|link| link.close()));
    }

    /// Hangs up on new connections as soon as their kind is known. Open ones go on.
    pub fn refuse(&self, links: Links) {
        self.set(links, |faults| faults.refuse = true);
    }

    /// [`refuse`](Self::refuse) and [`cut`](Self::cut): an outage with the server's data intact.
    pub fn block(&self, links: Links) {
        self.refuse(links);
        self.cut(links);
    }

    /// Discards traffic both ways, on open and new connections, leaving their sockets open.
    ///
    /// TCP cannot skip bytes, so [`restore`](Self::restore) closes a connection that lost any.
    pub fn swallow(&self, links: Links) {
        self.set(links, |faults| faults.swallow = true);
    }

    /// Silences the open connections for good, as a firewall that forgot them would. New ones
    /// work, so a client recovers only by noticing the silence.
    pub fn swallow_existing(&self, links: Links) {
        self.each(|state| (state.links(links)).for_each(|link| link.lose(Loss::Abandoned)));
    }

    /// Keeps traffic waiting, both ways, and delivers it on [`restore`](Self::restore).
    pub fn stall(&self, links: Links) {
        self.set(links, |faults| faults.stall = true);
    }

    /// Adds latency in each direction, so a round trip takes twice `delay` longer.
    pub fn delay(&self, links: Links, delay: Duration) {
        self.set(links, |faults| faults.delay = delay);
    }

    /// Loses published messages while subscriptions still answer `PING`, until they are restored.
    pub fn drop_messages(&self) {
        self.set(Links::Subscriptions, |faults| faults.drop_messages = true);
    }

    /// Loses the pushes of `CLIENT TRACKING` while requests are still answered, as some proxies
    /// do. [`restore`](Self::restore) does not end it.
    pub fn drop_pushes(&self, drop: bool) {
        self.each(|state| state.drop_pushes = drop);
    }

    /// Lets each connection carry at most this much in each direction, from now on.
    pub fn throttle(&self, bytes_per_second: u32) {
        self.each(|state| state.bytes_per_second = Some(bytes_per_second));
    }

    /// Sends Redis the command `to` in place of `from`, from now on.
    pub fn rename_command(&self, from: &'static str, to: &'static str) {
        self.each(|state| state.renamed = Some((from, to)));
    }

    /// Gives the client the bytes that `reply` returns for a request, in place of Redis's answer.
    pub fn replace_replies(
        &self,
        reply: impl Fn(&Command) -> Option<Vec<u8>> + Send + Sync + 'static,
    ) {
        let reply = Arc::new(reply);
        self.each(|state| state.replace_reply = Some(reply.clone()));
    }

    /// Ends every fault on these links. Gates are not affected.
    pub fn restore(&self, links: Links) {
        self.each(|state| {
            for &kind in links.existing() {
                *state.faults(kind) = Faults::default();
            }
            (state.links(links))
                .filter(|link| link.loss() == Loss::Swallowed)
                .for_each(|link| link.close());
        });
    }

    /// Holds the next request that `matches` before it reaches Redis.
    pub fn hold_request(&self, matches: impl Fn(&Command) -> bool + Send + Sync + 'static) -> Gate {
        self.gate(Trap::new(Stage::Request, matches))
    }

    /// Lets Redis run the next request that `matches`, and holds its reply.
    pub fn hold_reply(&self, matches: impl Fn(&Command) -> bool + Send + Sync + 'static) -> Gate {
        self.gate(Trap::new(Stage::Reply, matches))
    }

    /// How many connections are open.
    pub fn connections(&self, links: Links) -> usize {
        let open = |listener: &Arc<Listener>| listener.route.state().links(links).count();
        self.listeners.iter().map(open).sum()
    }

    /// What has passed since the start, or since [`reset_traffic`](Self::reset_traffic).
    pub fn traffic(&self, links: Links) -> Traffic {
        let mut total = Traffic::default();
        self.each(|state| (links.existing().iter()).for_each(|&k| total.add(state.traffic(k))));
        total
    }

    /// Forgets the traffic so far.
    pub fn reset_traffic(&self) {
        self.each(|state| {
            for &kind in Links::All.existing() {
                *state.traffic(kind) = Traffic::default();
            }
        });
    }

    /// Stops adding to [`Traffic::commands`], which a long run would fill memory with.
    pub fn record_counts_only(&self) {
        self.each(|state| state.counts_only = true);
    }

    fn gate(&self, trap: Trap) -> Gate {
        let trap = Arc::new(trap);
        self.each(|state| state.traps.push(trap.clone()));
        Gate(trap)
    }

    fn set(&self, links: Links, change: impl Fn(&mut Faults)) {
        self.each(|state| (links.faulted().iter()).for_each(|&kind| change(state.faults(kind))));
    }

    fn each(&self, mut change: impl FnMut(&mut State)) {
        for listener in &self.listeners {
            change(&mut listener.route.state());
            listener.route.changed.notify_all();
        }
    }
}
