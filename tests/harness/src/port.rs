//! Ports that stay ours while their server is down.

use std::net::{Ipv4Addr, SocketAddr, TcpListener, UdpSocket};
use std::ops::Range;

/// A cluster node also listens this far above its port; Redis 6.2 cannot be told otherwise.
pub(crate) const CLUSTER_BUS_OFFSET: u16 = 10_000;

/// Below the ephemeral range, bus included, so that no outgoing connection takes the port of a
/// stopped server.
const CANDIDATES: Range<u16> = 12_768..22_768;

/// A TCP port that no other test, in any process, will pick until this is dropped.
#[derive(Debug)]
pub(crate) struct Port {
    number: u16,
    // The UDP port of the same number is the lock: it is machine-wide and dies with its process.
    _claim: UdpSocket,
}

impl Port {
    pub(crate) fn reserve() -> Self {
        (0..1000)
            .find_map(|_| Self::claim(fastrand::u16(CANDIDATES)))
            .expect("no free port on 127.0.0.1")
    }

    fn claim(number: u16) -> Option<Self> {
        let claim = UdpSocket::bind(loopback(number)).ok()?;
        TcpListener::bind(loopback(number)).ok()?;
        TcpListener::bind(loopback(number + CLUSTER_BUS_OFFSET)).ok()?;
        Some(Self {
            number,
            _claim: claim,
        })
    }

    pub(crate) fn number(&self) -> u16 {
        self.number
    }
}

pub(crate) fn loopback(port: u16) -> SocketAddr {
    (Ipv4Addr::LOCALHOST, port).into()
}
