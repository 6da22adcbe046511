//! Where Redis is and how to reach it.

use std::fmt;
use std::path::PathBuf;
use std::time::Duration;

use super::address::{Address, Credentials, Location, Secret, Topology};
use crate::BoxError;

const MAX_TIMEOUT: Duration = Duration::from_secs(3600);

/// Where Redis is, and how to reach it. Its `Debug` shows no password.
///
/// A URL converts into one:
///
/// | Deployment | URL |
/// |-|-|
/// | One server | `redis://user:password@host:6379/0` |
/// | Sentinel | `redis+sentinel://user:password@host1:26379,host2/service/0` |
/// | Cluster | `redis+cluster://user:password@host1:6379,host2` |
/// | Unix socket | `redis+unix://user:password@/path/to/socket?db=0` |
///
/// Only the host, and Sentinel's service, are required. `rediss` in place of `redis` turns on TLS,
/// which needs the `tls` feature. A plain URL that leads to a cluster node uses the whole cluster.
/// The sentinels' own credentials go in `?sentinel_username=…&sentinel_password=…`.
/// Percent-encode `/`, `?`, `#`, `%` and `&` in credentials.
///
/// ```
/// use cache_runtime::RedisConfig;
/// use std::time::Duration;
///
/// let config = RedisConfig::sentinel(["10.0.0.1:26379", "10.0.0.2:26379"], "main")
///     .username("cache")
///     .password("open sesame")
///     .timeout(Duration::from_millis(250));
/// assert!(!format!("{config:?}").contains("sesame"));
/// ```
#[derive(Debug, Clone)]
#[must_use]
pub struct RedisConfig {
    /// A mistake is kept for `build` to report.
    pub(super) location: Result<Location, Mistake>,
    pub(super) timeout: Duration,
    pub(super) distrust_failover: bool,
    #[cfg(feature = "tls")]
    pub(super) tls: super::TlsConfig,
}

/// What is wrong with a configuration. It never quotes a URL, any part of which may be a password.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Mistake(pub &'static str);

impl fmt::Display for Mistake {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "invalid Redis address: {}", self.0)
    }
}

impl std::error::Error for Mistake {}

impl RedisConfig {
    fn at(location: Result<Location, Mistake>) -> Self {
        Self {
            location,
            timeout: Duration::from_secs(1),
            distrust_failover: true,
            #[cfg(feature = "tls")]
            tls: super::TlsConfig::default(),
        }
    }

    pub(super) fn checked(&self) -> Result<Location, BoxError> {
        let location = self.location.clone()?;
        let has_sentinels = matches!(location.topology, Topology::Sentinel { .. });
        let problem = if self.timeout.is_zero() || self.timeout > MAX_TIMEOUT {
            "the Redis timeout must be above zero and at most an hour"
        } else if location.topology == Topology::Cluster && location.database != 0 {
            "a Redis cluster has only database 0"
        } else if location.tls && !cfg!(feature = "tls") {
            "rediss:// needs the `tls` feature of cache-runtime"
        } else if location.tls && matches!(location.seeds[0], Address::Unix(_)) {
            "TLS cannot be used on a Unix socket"
        } else if !has_sentinels && location.sentinel_credentials != Credentials::default() {
            "credentials for sentinels are given, but no sentinels; use redis+sentinel://"
        } else {
            return Ok(location);
        };
        Err(problem.into())
    }

    fn change(mut self, change: impl FnOnce(&mut Location)) -> Self {
        if let Ok(location) = &mut self.location {
            change(location);
        }
        self
    }

    /// One server, at `host:port`.
    pub fn standalone(address: impl AsRef<str>) -> Self {
        Self::at(Location::new(Topology::Standalone, [address]))
    }

    /// One server, at a Unix socket.
    pub fn unix(path: impl Into<PathBuf>) -> Self {
        let seeds = vec![Address::Unix(path.into())];
        Self::at(Ok(Location::of(Topology::Standalone, seeds)))
    }

    /// The primary that the sentinels at these `host:port` addresses know as `service`.
    pub fn sentinel(
        sentinels: impl IntoIterator<Item = impl AsRef<str>>,
        service: impl Into<String>,
    ) -> Self {
        Self::at(Location::new(
            Topology::Sentinel {
                service: service.into(),
            },
            sentinels,
        ))
    }

    /// The cluster that the nodes at these `host:port` addresses belong to.
    pub fn cluster(nodes: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        Self::at(Location::new(Topology::Cluster, nodes))
    }

    /// The ACL user.
    pub fn username(self, username: impl Into<String>) -> Self {
        self.change(|location| location.credentials.username = Some(Secret(username.into())))
    }

    /// The password of the server, or of the ACL user.
    pub fn password(self, password: impl Into<String>) -> Self {
        self.change(|location| location.credentials.password = Some(Secret(password.into())))
    }

    /// What the sentinels themselves ask for: an ACL user, if any, and a password.
    pub fn sentinel_credentials(self, username: Option<&str>, password: impl Into<String>) -> Self {
        let username = username.map(|name| Secret(name.into()));
        let password = Some(Secret(password.into()));
        self.change(|location| location.sentinel_credentials = Credentials { username, password })
    }

    /// The database's number; 0 by default, and always on a cluster.
    pub fn database(self, database: u32) -> Self {
        self.change(|location| location.database = database)
    }

    /// Turns on TLS, with these certificates.
    #[cfg(feature = "tls")]
    pub fn tls(self, tls: super::TlsConfig) -> Self {
        Self {
            tls,
            ..self.change(|location| location.tls = true)
        }
    }

    /// How long to wait for a connection or a reply before Redis counts as unreachable; one second
    /// by default. It must allow for the transfer of your largest value.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// Whether a failover or a restart voids all entries and one-time tokens; on by default.
    ///
    /// Turn it off only if your Redis never loses an acknowledged write. Otherwise a deleted guard
    /// can come back, and with it a stale value for the rest of its `ttl` or a consumed token.
    pub fn distrust_failover(self, distrust_failover: bool) -> Self {
        Self {
            distrust_failover,
            ..self
        }
    }
}

impl From<&str> for RedisConfig {
    fn from(url: &str) -> Self {
        Self::at(Location::parse(url))
    }
}

impl From<&String> for RedisConfig {
    fn from(url: &String) -> Self {
        url.as_str().into()
    }
}

impl From<String> for RedisConfig {
    fn from(url: String) -> Self {
        url.as_str().into()
    }
}
