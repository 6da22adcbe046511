//! The store on Redis.
//!
//! `keyspace`, `values` and `operations` say what to send. `client` keeps a `session`, which routes requests
//! over a `link` to each primary that `discover` has found.

mod address;
mod client;
mod clock;
mod config;
mod discover;
mod keyspace;
mod link;
mod login;
mod operations;
mod progress;
mod reply;
mod request;
mod session;
#[cfg(feature = "tls")]
mod tls;
mod tracking;
mod values;

use std::sync::atomic::AtomicBool;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use futures_util::future::BoxFuture;
use futures_util::stream::BoxStream;
use parking_lot::Once;
use redis::Value;

pub use config::RedisConfig;
pub use login::RedisLogin;
#[cfg(feature = "tls")]
pub use tls::TlsConfig;

use self::client::{Client, Resend};
use self::discover::Discovery;
use self::keyspace::Keyspace;
use self::link::{Dialer, denied};
use self::login::Logins;
use self::request::Request;
use self::values::Sizes;
use super::{
    Churn, Claim, Claimed, Ensured, Finish, Found, Lease, Notices, Place, Reply, Store, StoreError,
    Tracker,
};
use crate::Error;
use crate::protocol::build::{BuildId, Registration};
use crate::protocol::name::{Name, Owner};
use crate::protocol::token::{Token, TokenSource};
use crate::tasks::Supervisor;

pub(crate) struct RedisStore {
    client: Arc<Client>,
    /// For large values. It connects when the first one comes.
    bulk: Arc<Client>,
    sizes: Sizes,
    build: OnceLock<Registration>,
    /// Whether Redis has been sent the build's description.
    is_described: AtomicBool,
    keys: Arc<Keyspace>,
    tokens: TokenSource,
    publish_warning: Once,
}

impl RedisStore {
    pub fn new(
        config: RedisConfig,
        namespace: &str,
        supervisor: &Arc<Supervisor>,
    ) -> Result<Self, Error> {
        let location = config.checked().map_err(Error::config)?;
        let dialer = Arc::new(Dialer {
            timeout: config.timeout,
            #[cfg(feature = "tls")]
            tls: location
                .tls
                .then(|| tls::Tls::new(config.tls))
                .transpose()
                .map_err(Error::config)?,
        });
        let logins = Arc::new(Logins::new(location.credentials.clone(), config.login));
        let keys = Arc::new(Keyspace::new(namespace, location.database));
        let discovery = |tracking| Discovery {
            location: location.clone(),
            dialer: Arc::clone(&dialer),
            logins: Arc::clone(&logins),
            keys: Arc::clone(&keys),
            tracker: Default::default(),
            tracking,
        };
        let epoch = config.distrust_failover.then(|| keys.epoch.clone());
        Ok(Self {
            client: Client::new(discovery(config.tracking), epoch, supervisor),
            bulk: Client::new(discovery(false), None, supervisor),
            sizes: Sizes::default(),
            build: OnceLock::new(),
            is_described: AtomicBool::new(false),
            keys,
            tokens: TokenSource::new()?,
            publish_warning: Once::new(),
        })
    }

    pub fn timeout(&self) -> Duration {
        self.client.timeout()
    }

    /// Runs one request for each item, and reads each reply.
    async fn each<I, T>(
        &self,
        items: &[I],
        request: impl Fn(&I) -> Request,
        read: impl Fn(Value) -> Result<T, StoreError>,
    ) -> Result<Vec<T>, StoreError> {
        let build = |_: &_| items.iter().map(&request).collect();
        let replies = self.client.run(Resend::Safe, build).await?;
        replies.into_iter().map(read).collect()
    }

    async fn one(
        &self,
        resend: Resend,
        request: impl Fn() -> Request,
    ) -> Result<Value, StoreError> {
        let mut replies = self.client.run(resend, |_| vec![request()]).await?;
        Ok(replies.pop().unwrap_or_default())
    }
}

impl Store for RedisStore {
    fn attach(&self, tracker: Arc<dyn Tracker>) {
        self.client.discovery.tracker.get_or_init(|| tracker);
    }

    fn register(&self, build: Registration) -> bool {
        self.build.set(build).is_ok()
    }

    fn registrations<'a>(&'a self, builds: &'a [BuildId]) -> Reply<'a, Vec<Registration>> {
        Box::pin(self.registrations(builds))
    }

    fn heartbeat(&self) -> Reply<'_, Option<Token>> {
        Box::pin(self.heartbeat())
    }

    fn read<'a>(&'a self, guards: &'a [Name], places: &'a [Place]) -> Reply<'a, Found> {
        Box::pin(self.read(guards, places))
    }

    fn ensure<'a>(&'a self, guards: &'a [(Name, Duration)]) -> Reply<'a, Vec<Ensured>> {
        Box::pin(self.ensure(guards))
    }

    fn claim<'a>(&'a self, claims: &'a [Claim]) -> Reply<'a, Vec<Claimed>> {
        Box::pin(self.claim(claims))
    }

    fn renew<'a>(&'a self, leases: &'a [Lease]) -> Reply<'a, ()> {
        let renewed = self.each(leases, |lease| self.keys.renew(lease), reply::accepted);
        Box::pin(async { renewed.await.map(drop) })
    }

    fn finish<'a>(&'a self, loads: &'a [Finish]) -> Reply<'a, Vec<bool>> {
        Box::pin(self.finish(loads))
    }

    fn invalidate<'a>(
        &'a self,
        guards: &'a [Name],
        notices: &'a [Vec<u8>],
    ) -> Reply<'a, Vec<BuildId>> {
        Box::pin(self.invalidate(guards, notices))
    }

    fn churn<'a>(&'a self, guards: &'a [Name]) -> Reply<'a, Vec<Churn>> {
        Box::pin(self.churn(guards))
    }

    fn put_once<'a>(&'a self, name: &'a Name, bytes: &'a [u8], life: Duration) -> Reply<'a, ()> {
        let request = move || self.keys.put_once(name, bytes, life);
        Box::pin(async move { reply::accepted(self.one(Resend::Never, request).await?).map(drop) })
    }

    fn take_once<'a>(&'a self, name: &'a Name) -> Reply<'a, Option<Vec<u8>>> {
        let request = move || self.keys.take_once(name);
        Box::pin(async move { reply::bytes(self.one(Resend::Never, request).await?) })
    }

    fn purge<'a>(&'a self, owner: &'a Owner) -> Reply<'a, u64> {
        Box::pin(self.purge(owner))
    }

    fn modes(&self) -> Reply<'_, Vec<u8>> {
        Box::pin(async move {
            let found = self.one(Resend::Safe, || self.keys.modes()).await?;
            Ok(reply::bytes(found)?.unwrap_or_default())
        })
    }

    fn replace_modes<'a>(&'a self, old: &'a [u8], new: &'a [u8]) -> Reply<'a, bool> {
        let request = move || self.keys.replace_modes(old, new);
        Box::pin(async move { reply::typed(self.one(Resend::Safe, request).await?) })
    }

    fn mode_changes(&self) -> BoxStream<'static, ()> {
        super::mode_polls()
    }

    #[cfg(feature = "testing")]
    fn names(&self) -> Reply<'_, Vec<Name>> {
        Box::pin(async { Ok(self.scan("", futures_util::future::ok).await?.concat()) })
    }

    fn probe(&self) -> Reply<'_, ()> {
        Box::pin(async move {
            let session = self.client.session().await?;
            let reply = self.one(Resend::Safe, || self.keys.role_check()).await?;
            reply::deleted(reply).map_err(|error| denied(session.address(), error))
        })
    }

    fn subscribe(&self) -> Reply<'_, Notices> {
        let spread = self.tokens.next().0;
        Box::pin(self.client.subscribe(&self.keys.channel, spread))
    }

    fn maintain(&self) -> BoxFuture<'_, ()> {
        Box::pin(async { _ = tokio::join!(self.client.watch(), self.bulk.watch()) })
    }

    fn close(&self) {
        self.client.close();
        self.bulk.close();
    }
}

/// The builds in the text that `register.lua` keeps, for the fuzzers.
#[cfg(feature = "testing")]
pub(crate) fn listed_builds(list: &[u8]) -> Vec<BuildId> {
    reply::builds(Value::BulkString(list.into())).unwrap_or_default()
}
