//! The way to one server: its listener, and the state that its connections share.

use std::collections::HashMap;
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, Weak};
use std::thread;
use std::time::Duration;

use super::gate::Trap;
use super::link::Link;
use super::rewrite::PortMap;
use super::{Command, Links, Traffic};
use crate::lock;
use crate::port::loopback;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    /// Has sent nothing but a handshake, so it may become either.
    Undecided,
    Commands,
    Subscription,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Protocol {
    Redis,
    /// Bytes are passed on as they come.
    Unread,
}

/// What happens to the traffic of one [`Kind`] of connection.
#[derive(Clone, Copy, Default)]
pub(super) struct Faults {
    pub(super) refuse: bool,
    pub(super) swallow: bool,
    pub(super) stall: bool,
    pub(super) drop_messages: bool,
    pub(super) delay: Duration,
}

type ReplaceReply = dyn Fn(&Command) -> Option<Vec<u8>> + Send + Sync;

#[derive(Default)]
pub(super) struct State {
    faults: [Faults; 3],
    traffic: [Traffic; 3],
    links: Vec<Weak<Link>>,
    pub(super) traps: Vec<Arc<Trap>>,
    pub(super) counts_only: bool,
    pub(super) drop_pushes: bool,
    pub(super) bytes_per_second: Option<u32>,
    pub(super) renamed: Option<(&'static str, &'static str)>,
    pub(super) replace_reply: Option<Arc<ReplaceReply>>,
    closed: bool,
}

impl State {
    pub(super) fn faults(&mut self, kind: Kind) -> &mut Faults {
        &mut self.faults[kind as usize]
    }

    pub(super) fn traffic(&mut self, kind: Kind) -> &mut Traffic {
        &mut self.traffic[kind as usize]
    }

    pub(super) fn links(&self, links: Links) -> impl Iterator<Item = Arc<Link>> {
        (self.links.iter().filter_map(Weak::upgrade))
            .filter(move |link| !link.is_closed() && links.existing().contains(&link.kind()))
    }

    /// The first gate of each stage that wants this request.
    pub(super) fn spring_traps(&mut self, command: &Command) -> Vec<Arc<Trap>> {
        self.traps.retain(|trap| trap.is_armed());
        let mut sprung: Vec<Arc<Trap>> = Vec::new();
        for trap in &self.traps {
            if sprung.iter().all(|other| other.stage() != trap.stage()) && trap.catches(command) {
                sprung.push(trap.clone());
            }
        }
        sprung
    }
}

pub(super) struct Route {
    pub(super) server_port: u16,
    pub(super) protocol: Protocol,
    pub(super) ports: Arc<PortMap>,
    state: Mutex<State>,
    /// Wakes connections that wait out a delay or a stall.
    pub(super) changed: Condvar,
}

impl Route {
    pub(super) fn state(&self) -> MutexGuard<'_, State> {
        lock(&self.state)
    }

    fn accept(self: &Arc<Self>, listener: &TcpListener) {
        for client in listener.incoming() {
            if self.state().closed {
                return;
            }
            let Ok(client) = client else { continue };
            if self.state().faults(Kind::Undecided).refuse {
                continue;
            }
            // With the server down the client is hung up on, the nearest thing to a refusal.
            let Ok(server) = TcpStream::connect(loopback(self.server_port)) else {
                continue;
            };
            let mut state = self.state();
            if !state.closed && !state.faults(Kind::Undecided).refuse {
                state.links.retain(|link| link.strong_count() > 0);
                state.links.push(Link::open(self.clone(), client, server));
            }
        }
    }
}

/// Owns a route's thread, and closes the route when dropped.
pub(super) struct Listener {
    pub(super) route: Arc<Route>,
    pub(super) port: u16,
    thread: Option<thread::JoinHandle<()>>,
}

impl Listener {
    /// Listens for each server, with every route knowing the ports of all.
    pub(super) fn start_all(server_ports: &[u16], protocol: Protocol) -> Vec<Arc<Self>> {
        let bind = |&server_port: &u16| {
            let socket = TcpListener::bind(loopback(0)).expect("cannot listen on 127.0.0.1");
            let port = socket.local_addr().expect("a bound socket").port();
            (server_port, port, socket)
        };
        let sockets: Vec<_> = server_ports.iter().map(bind).collect();
        let ports: HashMap<_, _> = sockets.iter().map(|(real, own, _)| (*real, *own)).collect();
        let ports = Arc::new(PortMap(ports));

        let start = |(server_port, port, socket)| {
            let route = Arc::new(Route {
                server_port,
                protocol,
                ports: ports.clone(),
                state: Mutex::default(),
                changed: Condvar::new(),
            });
            let accepting = route.clone();
            let thread = Some(thread::spawn(move || accepting.accept(&socket)));
            Arc::new(Self {
                route,
                port,
                thread,
            })
        };
        sockets.into_iter().map(start).collect()
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        let mut state = self.route.state();
        state.closed = true;
        state.links(Links::All).for_each(|link| link.close());
        drop(state);
        self.route.changed.notify_all();
        // Only a connection wakes a blocked `accept`.
        if TcpStream::connect(loopback(self.port)).is_ok()
            && let Some(thread) = self.thread.take()
        {
            let _ = thread.join();
        }
    }
}
