//! The store on Redis: each operation as commands, and their replies as its result.
//!
//! Every guard is a hash with its token in the field `t`. An entry's own guard also has a value and
//! a lease for each shape, so deleting it frees them.

mod address;
mod client;
mod config;
mod discover;
mod link;
mod reply;
mod request;
mod session;
#[cfg(feature = "tls")]
mod tls;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use foldhash::HashMap;
use futures_util::future::BoxFuture;
use redis::Value;

pub use config::RedisConfig;
#[cfg(feature = "tls")]
pub use tls::TlsConfig;

use self::address::Topology;
use self::client::{Client, Resend};
use self::discover::Finder;
use self::link::Dialer;
use self::request::{CLAIM, ENSURE, FINISH, Lua, RENEW, Request, slot};
use self::session::Session;
use super::{
    Claim, Claimed, Finish, Found, LEASE, Lease, Notices, Outcome, Place, Reply, Store, StoreError,
    Stored,
};
use crate::Error;
use crate::protocol::name::{Name, Owner};
use crate::protocol::token::{Mint, Token};

const TOKEN_FIELD: &str = "t";
const SCAN_STEP: &str = "1000";
const MAX_TIMEOUT: Duration = Duration::from_secs(3600);

pub(crate) struct RedisStore {
    client: Client,
    /// The namespace and a colon.
    prefix: String,
    epoch: String,
    channel: String,
    mint: Mint,
    publish_refused: AtomicBool,
}

impl RedisStore {
    pub fn new(config: RedisConfig, namespace: &str) -> Result<Self, Error> {
        let location = config.location.map_err(Error::config)?;
        if config.timeout.is_zero() || config.timeout > MAX_TIMEOUT {
            return Err(Error::config(
                "the Redis timeout must be above zero and at most an hour",
            ));
        }
        if location.topology == Topology::Cluster && location.database != 0 {
            return Err(Error::config("a Redis cluster has only database 0"));
        }
        if location.tls && !cfg!(feature = "tls") {
            return Err(Error::config(
                "rediss:// needs the `tls` feature of cache-runtime",
            ));
        }
        let dialer = Dialer {
            timeout: config.timeout,
            #[cfg(feature = "tls")]
            tls: location
                .tls
                .then(|| tls::Tls::new(config.tls))
                .transpose()
                .map_err(Error::config)?,
        };
        let epoch = format!("{namespace}:{}", Name::epoch().text());
        Ok(Self {
            // Channels are shared by all databases.
            channel: format!("{namespace}:notices:{}", location.database),
            client: Client::new(
                Finder { location, dialer },
                config.distrust_failover.then(|| epoch.clone()),
            ),
            prefix: format!("{namespace}:"),
            epoch,
            mint: Mint::new()?,
            publish_refused: AtomicBool::new(false),
        })
    }

    pub fn timeout(&self) -> Duration {
        self.client.timeout()
    }

    fn key(&self, name: &Name) -> String {
        [&self.prefix, name.text()].concat()
    }

    /// Runs one request for each item, and reads each reply.
    async fn each<I, T>(
        &self,
        items: &[I],
        request: impl Fn(&I) -> Request,
        read: impl Fn(Value) -> Result<T, StoreError>,
    ) -> Result<Vec<T>, StoreError> {
        let replies = self
            .client
            .run(Resend::Safe, |_| items.iter().map(&request).collect())
            .await?;
        replies.into_iter().map(read).collect()
    }

    async fn once(&self, request: impl Fn() -> Request) -> Result<Value, StoreError> {
        Ok(self
            .client
            .run(Resend::Never, |_| vec![request()])
            .await?
            .pop()
            .unwrap_or_default())
    }

    fn about(&self, script: &'static Lua, lease: &Lease) -> Request {
        let numbers = [
            lease.token.0,
            lease.place.shape.0,
            lease.stamp.0,
            lease.owner.0,
        ]
        .map(hex);
        Request::script(script, &self.key(&lease.place.entry))
            .arg(&numbers[..])
            .arg(millis(LEASE))
    }

    /// A write that changes nothing. A demoted primary would answer reads from lagging data, but
    /// refuses this.
    fn role_check(&self) -> Request {
        Request::command("HDEL", &self.epoch).arg("-")
    }

    fn delete(&self, name: &Name) -> Request {
        match self.key(name) {
            // Its hash also remembers the primaries.
            key if key == self.epoch => Request::command("HDEL", &key).arg(TOKEN_FIELD),
            key => Request::command("DEL", &key),
        }
    }

    async fn read(&self, guards: &[Name], places: &[Place]) -> Result<Found, StoreError> {
        let keys: Vec<String> = places.iter().map(|place| self.key(&place.entry)).collect();
        let clock_of =
            |session: &Session, key: &str| if session.is_cluster() { slot(key) } else { 0 };
        let clocks = parking_lot::Mutex::new(Vec::new());
        let build = |session: &Session| {
            let tokens = guards
                .iter()
                .map(|name| Request::command("HGET", &self.key(name)).arg(TOKEN_FIELD));
            let value = |(key, place): (&String, &Place)| {
                Request::command("HGET", key).arg(format!("v{}", hex(place.shape.0)))
            };
            let mut requests: Vec<Request> =
                tokens.chain(keys.iter().zip(places).map(value)).collect();
            let mut asked = HashMap::default();
            let clock = |key: &String| {
                *asked.entry(clock_of(session, key)).or_insert_with(|| {
                    requests.push(Request::beside("TIME", key));
                    requests.len() - 1
                })
            };
            *clocks.lock() = keys.iter().map(clock).collect();
            requests.extend((!session.is_cluster()).then(|| self.role_check()));
            requests
        };
        let mut replies = self.client.run(Resend::Safe, build).await?;
        let mut values = Vec::new();
        for (at, clock) in (guards.len()..).zip(clocks.into_inner()) {
            let now = reply::time(replies[clock].clone())?;
            let bytes = reply::bytes(std::mem::take(&mut replies[at]))?;
            values.push(bytes.map(|bytes| Stored {
                bytes: Arc::new(bytes),
                now,
            }));
        }
        let tokens = replies
            .into_iter()
            .take(guards.len())
            .map(reply::token)
            .collect::<Result<_, _>>()?;
        Ok(Found { tokens, values })
    }

    async fn invalidate(&self, guards: &[Name], notices: &[Vec<u8>]) -> Result<(), StoreError> {
        let (churn, rest): (Vec<&Name>, Vec<&Name>) =
            guards.iter().partition(|name| name.is_churn());
        let publish = |notice: &Vec<u8>| {
            Request::beside("PUBLISH", &self.channel)
                .arg(&self.channel)
                .arg(notice)
        };
        let mut published = Vec::new();
        if self.client.session_in_time().await?.is_cluster() {
            // Nodes keep no order between them.
            for stage in [churn, rest].iter().filter(|stage| !stage.is_empty()) {
                self.each(stage, |name| self.delete(name), reply::accepted)
                    .await?;
            }
            if !notices.is_empty() {
                published = self.each(notices, publish, Ok).await?;
            }
        } else {
            let deletes = || churn.iter().chain(&rest).map(|name| self.delete(name));
            let mut replies = self
                .client
                .run(Resend::Safe, |_| {
                    deletes().chain(notices.iter().map(publish)).collect()
                })
                .await?;
            published = replies.split_off(guards.len());
            replies
                .into_iter()
                .try_for_each(|reply| reply::accepted(reply).map(drop))?;
        }
        let refusal = published
            .into_iter()
            .find_map(|reply| reply::accepted(reply).err());
        if let Some(error) = refusal.filter(|_| !self.publish_refused.swap(true, Relaxed)) {
            tracing::warn!(%error, "cannot publish; our invalidations will take local_ttl to show elsewhere");
        }
        Ok(())
    }

    async fn purge(&self, owner: &Owner) -> Result<u64, StoreError> {
        let pattern = format!("{}{{*{}*", self.prefix, owner.segment());
        let session = self.client.session_in_time().await?;
        let mut removed = 0;
        for node in &session.nodes {
            let mut cursor = "0".to_owned();
            loop {
                let step = node
                    .link
                    .call(&["SCAN", &cursor, "MATCH", &pattern, "COUNT", SCAN_STEP])
                    .await?;
                let (next, keys): (String, Vec<Vec<u8>>) = reply::typed(step)?;
                let owned = |key: &String| {
                    key.strip_prefix(&self.prefix)
                        .is_some_and(|name| owner.owns(name))
                };
                let keys: Vec<String> = keys
                    .into_iter()
                    .flat_map(String::from_utf8)
                    .filter(owned)
                    .collect();
                let counts = self
                    .each(
                        &keys,
                        |key| Request::command("UNLINK", key),
                        reply::typed::<bool>,
                    )
                    .await?;
                removed += counts.into_iter().map(u64::from).sum::<u64>();
                cursor = next;
                if cursor == "0" {
                    break;
                }
            }
        }
        Ok(removed)
    }
}

impl Store for RedisStore {
    fn read<'a>(&'a self, guards: &'a [Name], places: &'a [Place]) -> Reply<'a, Found> {
        Box::pin(self.read(guards, places))
    }

    fn ensure<'a>(&'a self, guards: &'a [(Name, Duration)]) -> Reply<'a, Vec<Token>> {
        let request = |(name, life): &(Name, Duration)| {
            Request::script(&ENSURE, &self.key(name))
                .arg(hex(self.mint.next().0))
                .arg(millis(*life))
        };
        Box::pin(self.each(guards, request, |reply| {
            reply::token(reply)?.ok_or_else(reply::unexpected)
        }))
    }

    fn claim<'a>(&'a self, claims: &'a [Claim]) -> Reply<'a, Vec<Claimed>> {
        let request = |claim: &Claim| {
            self.about(&CLAIM, &claim.lease)
                .arg(claim.rejected.as_deref())
        };
        Box::pin(self.each(claims, request, claimed))
    }

    fn renew<'a>(&'a self, leases: &'a [Lease]) -> Reply<'a, ()> {
        Box::pin(async move {
            self.each(leases, |lease| self.about(&RENEW, lease), reply::accepted)
                .await
                .map(drop)
        })
    }

    fn finish<'a>(&'a self, loads: &'a [Finish]) -> Reply<'a, Vec<bool>> {
        let request = |load: &Finish| {
            let request = self
                .about(&FINISH, &load.lease)
                .arg(millis(load.life))
                .arg(&self.channel)
                .arg(&load.notice);
            match &load.outcome {
                Outcome::Value(bytes) => request.arg("value").arg(&**bytes),
                Outcome::Unstorable => request.arg("unstorable"),
                Outcome::Failed => request.arg("failed"),
            }
        };
        Box::pin(self.each(loads, request, reply::typed))
    }

    fn invalidate<'a>(&'a self, guards: &'a [Name], notices: &'a [Vec<u8>]) -> Reply<'a, ()> {
        Box::pin(self.invalidate(guards, notices))
    }

    fn put_once<'a>(&'a self, name: &'a Name, bytes: &'a [u8], life: Duration) -> Reply<'a, ()> {
        let request = move || {
            Request::command("SET", &self.key(name))
                .arg(bytes)
                .arg("PX")
                .arg(millis(life))
        };
        Box::pin(async move { reply::accepted(self.once(request).await?).map(drop) })
    }

    fn take_once<'a>(&'a self, name: &'a Name) -> Reply<'a, Option<Vec<u8>>> {
        Box::pin(async move {
            reply::bytes(
                self.once(|| Request::command("GETDEL", &self.key(name)))
                    .await?,
            )
        })
    }

    fn purge<'a>(&'a self, owner: &'a Owner) -> Reply<'a, u64> {
        Box::pin(self.purge(owner))
    }

    fn probe(&self) -> Reply<'_, ()> {
        Box::pin(async move {
            self.client.session().await?;
            self.client
                .run(Resend::Safe, |_| vec![self.role_check()])
                .await
                .map(drop)
        })
    }

    fn subscribe(&self) -> Reply<'_, Notices> {
        Box::pin(self.client.subscribe(&self.channel, self.mint.next().0))
    }

    fn maintain(&self) -> BoxFuture<'_, ()> {
        Box::pin(self.client.watch())
    }

    fn close(&self) {
        self.client.close();
    }
}

fn claimed(reply: Value) -> Result<Claimed, StoreError> {
    match reply::accepted(reply)? {
        Value::Int(0) => Ok(Claimed::Overtaken),
        Value::Int(_) => Ok(Claimed::Busy),
        Value::Array(parts) => {
            let mut parts = parts.into_iter();
            let now = reply::time(parts.next().unwrap_or_default())?;
            let value = reply::bytes(parts.next().unwrap_or_default())?;
            Ok(value.map_or(Claimed::Won(now), |bytes| {
                Claimed::Filled(Stored {
                    bytes: Arc::new(bytes),
                    now,
                })
            }))
        }
        _ => Err(reply::unexpected()),
    }
}

fn hex(number: u64) -> String {
    format!("{number:016x}")
}

/// Rounded up, so that nothing stored dies before a copy of it.
fn millis(duration: Duration) -> u64 {
    duration.as_micros().div_ceil(1000) as u64
}
