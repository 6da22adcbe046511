//! Redis URLs. They can name several hosts, which a general URL parser refuses.

use std::fmt;
use std::path::PathBuf;

use super::config::Mistake;

const REDIS_PORT: u16 = 6379;
const SENTINEL_PORT: u16 = 26379;

#[derive(Clone, PartialEq, Eq)]
pub(super) struct Secret(pub String);

impl Secret {
    /// Empty text, as from an unset variable, is none: a server without a password refuses `AUTH`.
    pub fn new(text: impl Into<String>) -> Option<Self> {
        Some(Self(text.into())).filter(|secret| !secret.0.is_empty())
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("<hidden>")
    }
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(super) struct Credentials {
    /// It is hidden too, since some tools take `redis://text@host` to give a password.
    pub username: Option<Secret>,
    pub password: Option<Secret>,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(super) enum Address {
    Tcp(String, u16),
    Unix(PathBuf),
}

impl Address {
    fn parse(text: &str, default_port: u16) -> Result<Self, Mistake> {
        let bad_port = Mistake("a port must be a number up to 65535");
        let (host, port) = match text.rsplit_once(':').filter(|_| !text.ends_with(']')) {
            Some((host, port)) => (host, port.parse().or(Err(bad_port))?),
            None => (text, default_port),
        };
        let ipv6 = host.strip_prefix('[').and_then(|it| it.strip_suffix(']'));
        let plain = |c: char| c.is_alphanumeric() || "-._".contains(c);
        let is_valid = match ipv6 {
            Some(host) => host.parse::<std::net::Ipv6Addr>().is_ok(),
            None => !host.is_empty() && host.chars().all(plain),
        };
        let mistake = Mistake("expected `host` or `host:port`, with an IPv6 address in brackets");
        let address = Self::Tcp(ipv6.unwrap_or(host).to_owned(), port);
        is_valid.then_some(address).ok_or(mistake)
    }

    /// A node that the server here names. It leaves the host out if that is its own.
    pub fn neighbour(&self, host: &str, port: u16) -> Self {
        match self {
            Self::Tcp(own, _) if host.is_empty() || host == "?" => Self::Tcp(own.clone(), port),
            _ => Self::Tcp(host.to_owned(), port),
        }
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tcp(host, port) if host.contains(':') => write!(f, "[{host}]:{port}"),
            Self::Tcp(host, port) => write!(f, "{host}:{port}"),
            Self::Unix(path) => path.display().fmt(f),
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Topology {
    Standalone,
    Sentinel { service: String },
    Cluster,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Location {
    pub topology: Topology,
    /// The server, the sentinels, or some of the cluster's nodes. Never empty.
    pub seeds: Vec<Address>,
    pub credentials: Credentials,
    pub sentinel_credentials: Credentials,
    pub database: u32,
    pub tls: bool,
}

impl Location {
    fn new(topology: Topology, hosts: &str) -> Result<Self, Mistake> {
        let port = match topology {
            Topology::Sentinel { .. } => SENTINEL_PORT,
            _ => REDIS_PORT,
        };
        let seeds = hosts.split(',').map(|it| Address::parse(it.trim(), port));
        let seeds = seeds.collect::<Result<Vec<_>, _>>()?;
        match (&topology, seeds.len()) {
            (Topology::Standalone, 2..) => Err(Mistake(
                "several hosts need redis+cluster:// or redis+sentinel://",
            )),
            _ => Ok(Self::of(topology, seeds)),
        }
    }

    fn of(topology: Topology, seeds: Vec<Address>) -> Self {
        let (credentials, sentinel_credentials) = Default::default();
        Self {
            topology,
            seeds,
            credentials,
            sentinel_credentials,
            database: 0,
            tls: false,
        }
    }

    pub fn parse(url: &str) -> Result<Self, Mistake> {
        const SCHEMES: Mistake = Mistake(
            "a URL starts with redis://, rediss://, redis+sentinel://, redis+cluster:// or redis+unix://",
        );
        const OPTIONS: Mistake =
            Mistake("the options after `?` are db, sentinel_username and sentinel_password");
        let (scheme, rest) = url.trim().split_once("://").ok_or(SCHEMES)?;
        let scheme = scheme.to_ascii_lowercase();
        let (tls, kind) = match scheme.split_once('+').unwrap_or((&scheme, "")) {
            ("redis" | "valkey", kind) => (false, kind),
            ("rediss" | "valkeys", kind) => (true, kind),
            ("unix", "") => (false, "unix"),
            _ => return Err(SCHEMES),
        };
        let (authority, tail) = rest.split_at(rest.find(['/', '?', '#']).unwrap_or(rest.len()));
        let (path, query) = tail.split_once('?').unwrap_or((tail, ""));
        // Otherwise part of a password would be taken for a host or a socket, and so reach the logs.
        let end_of_password = if kind == "unix" { "@/" } else { "@" };
        if tail.contains('#') || path.contains(end_of_password) {
            return Err(Mistake("percent-encode `/`, `?` and `#` in the password"));
        }
        let (user, hosts) = authority.rsplit_once('@').unwrap_or(("", authority));
        let mut segments = path.split('/').filter(|segment| !segment.is_empty());

        let mut location = match kind {
            "" => Self::new(Topology::Standalone, hosts)?,
            "cluster" => Self::new(Topology::Cluster, hosts)?,
            "sentinel" => {
                let missing = Mistake("a Sentinel URL needs a service, as in /mymaster");
                let service = decode(segments.next().ok_or(missing)?)?;
                Self::new(Topology::Sentinel { service }, hosts)?
            }
            "unix" if hosts.is_empty() && !tls && segments.by_ref().count() > 0 => Self::of(
                Topology::Standalone,
                vec![Address::Unix(decode(path)?.into())],
            ),
            "unix" => return Err(Mistake("expected redis+unix:///path/to/socket")),
            _ => return Err(SCHEMES),
        };
        location.tls = tls;
        let mut database = segments.next();
        if segments.next().is_some() {
            return Err(Mistake("nothing may follow the database's number"));
        }
        let (username, password) = user.split_once(':').unwrap_or((user, ""));
        location.credentials = Credentials {
            username: given(username)?,
            password: given(password)?,
        };
        for option in query.split('&').filter(|option| !option.is_empty()) {
            let sentinels = &mut location.sentinel_credentials;
            match option.split_once('=') {
                Some(("db", _)) if database.is_some() => {
                    return Err(Mistake("the database is given twice"));
                }
                Some(("db", number)) => database = Some(number),
                Some(("sentinel_username", name)) => sentinels.username = given(name)?,
                Some(("sentinel_password", text)) => sentinels.password = given(text)?,
                _ => return Err(OPTIONS),
            }
        }
        location.database = database
            .map_or(Ok(0), str::parse)
            .map_err(|_| Mistake("the database must be a number"))?;
        Ok(location)
    }
}

fn decode(text: &str) -> Result<String, Mistake> {
    let decoded = percent_encoding::percent_decode_str(text).decode_utf8();
    decoded
        .map(Into::into)
        .map_err(|_| Mistake("a percent-encoded part is not UTF-8"))
}

fn given(text: &str) -> Result<Option<Secret>, Mistake> {
    decode(text).map(Secret::new)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn tcp(host: &str, port: u16) -> Address {
        Address::Tcp(host.into(), port)
    }

    #[test]
    fn a_plain_url_has_defaults() {
        let expected = Location::of(Topology::Standalone, vec![tcp("localhost", 6379)]);
        assert_eq!(Location::parse(" REDIS://localhost/\n"), Ok(expected));
    }

    #[test]
    fn a_sentinel_url_has_two_sets_of_credentials() {
        let url = "rediss+sentinel://app:p%2Fw@rd@a,[::1]:7/main/3?sentinel_password=s%26";
        let secret = |text: &str| Some(Secret(text.into()));
        let expected = Location {
            topology: Topology::Sentinel {
                service: "main".into(),
            },
            seeds: vec![tcp("a", 26379), tcp("::1", 7)],
            credentials: Credentials {
                username: secret("app"),
                password: secret("p/w@rd"),
            },
            sentinel_credentials: Credentials {
                username: None,
                password: secret("s&"),
            },
            database: 3,
            tls: true,
        };
        assert_eq!(Location::parse(url), Ok(expected));
    }

    #[test]
    fn a_socket_url_keeps_its_whole_path() {
        let location = Location::parse("redis+unix://:pw@/run/redis@1.sock?db=2").unwrap();
        assert_eq!(location.seeds, [Address::Unix("/run/redis@1.sock".into())]);
        assert_eq!(location.database, 2);
    }

    #[test]
    fn a_bad_url_names_its_mistake() {
        for (url, cause) in [
            ("localhost:6379", "starts with"),
            ("http://localhost", "starts with"),
            ("redis://", "expected `host`"),
            ("redis://a,b", "several hosts"),
            ("redis://a:99999", "port"),
            ("redis://a/x", "database"),
            ("redis://a/1/2", "nothing may follow"),
            ("redis://a/1?db=2", "twice"),
            ("redis+unix://:123@/456@/redis.sock", "percent-encode"),
            ("redis://a?ssl=1", "options"),
            ("redis://user:123/456@a", "percent-encode"),
            ("redis://user:123#456@a", "percent-encode"),
            ("redis+sentinel://a", "service"),
            ("redis+unix://", "socket"),
        ] {
            let mistake = Location::parse(url).unwrap_err().to_string();
            assert!(mistake.contains(cause), "{url}: {mistake}");
        }
    }
}
