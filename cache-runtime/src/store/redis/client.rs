//! Keeps a session alive, and starts a new epoch when the primaries behind it have changed.
//!
//! The redis crate's own cluster and Sentinel clients resend commands and reconnect unseen. A new
//! connection must be checked before its first use, and a token must never be offered twice.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;

use futures_util::StreamExt;
use parking_lot::{Mutex, Once};
use redis::Value;
use tokio::runtime;
use tokio::sync::mpsc;

use super::address::{Address, Topology};
use super::discover::{Discovery, Hints};
use super::link::{Broken, denied, unreachable};
use super::reply;
use super::request::{ADOPT, Request};
use super::session::{Failure, Node, Session};
use super::tracking;
use crate::store::{Notices, StoreError, Tracking};
use crate::tasks::{Supervisor, unless_silent};

const CHECK_EVERY: Duration = Duration::from_secs(1);
const SENTINEL_POLL: Duration = Duration::from_millis(250);
/// Forgetting the primaries costs one needless epoch.
const REMEMBER_PRIMARIES: Duration = Duration::from_secs(400 * 24 * 3600);

/// Whether requests may be sent again after a connection has closed under them.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Resend {
    Safe,
    Never,
}

pub(super) struct Client {
    pub discovery: Discovery,
    /// The key of the epoch, if failovers are distrusted.
    epoch: Option<String>,
    supervisor: Arc<Supervisor>,
    current: Mutex<Option<(Arc<Session>, runtime::Id)>>,
    named: Mutex<Option<Address>>,
    /// Its lock also lets only one caller connect at a time.
    history: tokio::sync::Mutex<History>,
    closed: AtomicBool,
}

#[derive(Default)]
struct History {
    hints: Hints,
    /// The primaries of the last session.
    primaries: Vec<String>,
    identity_warning: Once,
    was_refused_tracking: bool,
}

impl Client {
    pub fn new(
        discovery: Discovery,
        epoch: Option<String>,
        supervisor: &Arc<Supervisor>,
    ) -> Arc<Self> {
        let (current, named, history, closed) = Default::default();
        Arc::new(Self {
            discovery,
            epoch,
            supervisor: Arc::clone(supervisor),
            current,
            named,
            history,
            closed,
        })
    }

    pub fn timeout(&self) -> Duration {
        self.discovery.dialer.timeout
    }

    /// Runs the requests that `build` makes, all on one session: replies from before and after a
    /// failover must never be mixed. If that session fails, they are built anew for the next.
    pub async fn run(
        self: &Arc<Self>,
        resend: Resend,
        build: impl Fn(&Session) -> Vec<Request>,
    ) -> Result<Vec<Value>, StoreError> {
        let run = |session: Arc<Session>| {
            let requests = build(&session);
            async move { session.run_in_turn(&requests).await }
        };
        self.attempt(resend, run).await
    }

    /// Does `work` on the present session, and perhaps again on the next.
    pub async fn attempt<T, F: Future<Output = Result<T, Failure>>>(
        self: &Arc<Self>,
        resend: Resend,
        work: impl Fn(Arc<Session>) -> F,
    ) -> Result<T, StoreError> {
        let mut last_try = false;
        loop {
            let session = self.session_in_time().await?;
            let (error, may_resend) = match work(Arc::clone(&session)).await {
                // A primary that we have left may have taken a write that its successor lacks.
                Ok(_) if session.ended.is_cancelled() && resend == Resend::Safe => (
                    unreachable(session.address(), "the primaries changed"),
                    true,
                ),
                Ok(replies) => return Ok(replies),
                Err(Failure::Broken(Broken::TimedOut(error))) => {
                    session.give_up();
                    (error, false)
                }
                Err(Failure::Broken(Broken::Closed(error))) => (error, resend == Resend::Safe),
                Err(Failure::Misdirected(to, error)) => {
                    if to.is_some() {
                        *self.named.lock() = to;
                    }
                    (error, true)
                }
            };
            session.ended.cancel();
            if !may_resend || std::mem::replace(&mut last_try, true) {
                return Err(error);
            }
        }
    }

    fn live(&self) -> Option<Arc<Session>> {
        let mut current = self.current.lock();
        let (session, runtime) = current.as_ref()?;
        // A socket works only while the runtime that opened it runs.
        if *runtime != self.supervisor.home().id() {
            session.ended.cancel();
        }
        current.take_if(|(session, _)| session.ended.is_cancelled());
        Some(Arc::clone(&current.as_ref()?.0))
    }

    pub async fn session_in_time(self: &Arc<Self>) -> Result<Arc<Session>, StoreError> {
        if let Some(session) = self.live() {
            return Ok(session);
        }
        // No probe connects the client for large values, so its callers must get past a frozen seed.
        if self.discovery.tracker.get().is_none() {
            return self.session().await;
        }
        let (seed, limit) = (&self.discovery.location.seeds[0], self.timeout());
        let session = unless_silent(limit, self.session()).await;
        session.ok_or_else(|| unreachable(seed, format_args!("no connection in {limit:?}")))?
    }

    /// Each step has the timeout to itself, so this gets past a frozen seed.
    pub async fn session(self: &Arc<Self>) -> Result<Arc<Session>, StoreError> {
        if let Some(session) = self.live() {
            return Ok(session);
        }
        // All callers share the connections, so they must not belong to this caller's runtime.
        let (client, (reply, mut replies)) = (Arc::clone(self), mpsc::unbounded_channel());
        self.supervisor.spawn(move || {
            let (client, reply) = (Arc::clone(&client), reply.clone());
            async move {
                tokio::select! {
                    session = client.connect() => drop(reply.send(session)),
                    () = reply.closed() => {}
                }
            }
        });
        replies.recv().await.unwrap_or_else(|| Err(shut_down()))
    }

    async fn connect(&self) -> Result<Arc<Session>, StoreError> {
        let mut history = self.history.lock().await;
        if let Some(session) = self.live() {
            return Ok(session);
        }
        if self.closed.load(SeqCst) {
            return Err(shut_down());
        }
        history.hints.named = self.named.lock().take().or(history.hints.named.take());
        let mut session = self.discovery.connect(&history.hints).await?;
        if session.is_cluster() {
            history.hints.follow(&session);
        }
        self.adopt(&session, &mut history).await?;
        self.track(&mut session, &mut history).await?;
        let session = Arc::new(session);
        *self.current.lock() = Some((Arc::clone(&session), runtime::Handle::current().id()));
        if self.closed.load(SeqCst) {
            self.close();
        }
        Ok(session)
    }

    async fn track(&self, session: &mut Session, history: &mut History) -> Result<(), StoreError> {
        let Some(tracker) = self.discovery.tracker.get() else {
            return Ok(());
        };
        let mut mode = Tracking::Off;
        if self.discovery.tracking {
            let refusal = tracking::start(session, &self.discovery.keys, tracker).await?;
            let warned = std::mem::replace(&mut history.was_refused_tracking, refusal.is_some());
            match refusal {
                None => mode = Tracking::On,
                Some(_) if warned => {}
                Some(why) => tracing::warn!(
                    %why,
                    "Redis does not track our reads, so local copies are polled; \
                     allow CLIENT TRACKING, or set `RedisConfig::tracking(false)`"
                ),
            }
        }
        tracker.on_connected(mode);
        Ok(())
    }

    async fn adopt(&self, session: &Session, history: &mut History) -> Result<(), StoreError> {
        let Some(epoch) = &self.epoch else {
            return Ok(());
        };
        let identities =
            Vec::from_iter(session.nodes.iter().flat_map(|node| &node.status.identity));
        if identities.len() < session.nodes.len() {
            history.identity_warning.call_once(|| {
                tracing::warn!(
                    "Redis denies INFO or gives no run_id in it, so a restart or a failover that brings back deleted keys may go unnoticed"
                );
            });
        }
        let name = |node: &Node| {
            (node.status.identity.clone()).unwrap_or_else(|| node.link.address.to_string())
        };
        let primaries: Vec<String> = session.nodes.iter().map(name).collect();
        // What we deleted on a primary that has gone may be lost, whoever has begun an epoch since.
        let left_one = history.primaries.iter().any(|old| !primaries.contains(old));

        let request = Request::script(&ADOPT, &[epoch])
            .arg(if left_one { "1" } else { "0" })
            .arg(REMEMBER_PRIMARIES.as_millis().to_string())
            .args(identities);
        let reply = match session.run(&[request]).await {
            Ok(mut replies) => replies.pop().unwrap_or_default(),
            Err(Failure::Broken(broken)) => return Err(broken.into()),
            Err(Failure::Misdirected(to, error)) => {
                history.hints.named = to.or(history.hints.named.take());
                return Err(error);
            }
        };
        if reply::typed(reply).map_err(|error| denied(session.address(), error))? {
            tracing::warn!(
                "Redis has restarted, failed over or changed primaries; all older entries and one-time tokens are void"
            );
        }
        history.primaries = primaries;
        Ok(())
    }

    /// Ends each session whose servers have gone silent, restarted or been replaced, and renews logins.
    pub async fn watch(&self) {
        let primaries = async {
            loop {
                tokio::time::sleep(CHECK_EVERY).await;
                if let Some(session) = self.live()
                    && !self.discovery.is_current(&session).await
                {
                    session.ended.cancel();
                }
            }
        };
        // An old primary takes writes until a sentinel gets round to telling it.
        let sentinels = async {
            let mut link = None;
            if !matches!(self.discovery.location.topology, Topology::Sentinel { .. }) {
                return;
            }
            loop {
                tokio::time::sleep(SENTINEL_POLL).await;
                if let Some(session) = self.live()
                    && let Some(primary) = self.discovery.ask_sentinels(&mut link).await
                    && primary != *session.address()
                {
                    // The next session then asks the sentinel that knows, and not one that lags.
                    *self.named.lock() = link.as_ref().map(|link| link.address.clone());
                    session.ended.cancel();
                }
            }
        };
        let logins = async {
            loop {
                tokio::time::sleep(CHECK_EVERY).await;
                if let Some(session) = self.live()
                    && let Err(error) = self.discovery.renew_logins(&session).await
                {
                    tracing::warn!(%error, "cannot renew the login to Redis; trying again");
                }
            }
        };
        tokio::join!(primaries, sentinels, logins);
    }

    /// The messages of `channel`, until the session ends or a ping goes unanswered.
    pub async fn subscribe(
        self: &Arc<Self>,
        channel: &str,
        spread: u64,
    ) -> Result<Notices, StoreError> {
        let session = self.session().await?;
        let node = &session.nodes[(spread % session.owners as u64) as usize];
        let (dialer, login) = (
            &self.discovery.dialer,
            self.discovery.logins.current().await?,
        );
        let connect = dialer.subscription(&node.link.address, &login.credentials, channel);
        let pubsub = connect.await?;
        let ((mut sink, messages), timeout) = (pubsub.split(), self.timeout());
        let silence = async move {
            loop {
                tokio::time::sleep(CHECK_EVERY).await;
                let reply = unless_silent(timeout, sink.ping::<Value>()).await;
                match reply.map(|reply| reply?.extract_error()) {
                    Some(Ok(_)) => {}
                    // A refusal shows that the connection is alive, unless its login has expired. A
                    // subscribed connection cannot log in again, so it must then be replaced.
                    Some(Err(error)) if !error.is_io_error() && error.code() != Some("NOAUTH") => {}
                    _ => return,
                }
            }
        };
        let ended = session.ended.clone().cancelled_owned();
        let over = async move {
            tokio::select! {
                () = silence => {}
                () = ended => {}
            }
        };
        let payloads = messages.map(|message| message.get_payload_bytes().to_vec());
        Ok(payloads.take_until(over).boxed())
    }

    pub fn close(&self) {
        self.closed.store(true, SeqCst);
        if let Some((session, _)) = self.current.lock().take() {
            session.ended.cancel();
        }
    }
}

fn shut_down() -> StoreError {
    StoreError::Unreachable("the cache has shut down".into())
}
