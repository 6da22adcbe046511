//! The builds that may have entries in the store, whether or not any of their processes is alive.
//!
//! A build registers in the same step in which it takes the epoch's token, and so before any load.
//! Each delete brings back the list of builds. One that is missing from it therefore loaded nothing
//! before that delete's write had committed.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::RwLock;

use super::Backend;
use super::clash::Clash;
use crate::Error;
use crate::clock::Activity;
use crate::freshness::{Guard, Tick};
use crate::protocol::build::{Build, BuildId, Registration};
use crate::protocol::name::Name;
use crate::protocol::other_build::OtherBuild;
use crate::protocol::token::Token;
use crate::store::StoreError;

const SHORTEST_REGISTRATION: Duration = Duration::from_secs(60);

pub(super) struct Builds {
    own: BuildId,
    known: RwLock<Vec<Known>>,
    /// The epoch in which this build is known to be listed.
    epoch: RwLock<Option<Token>>,
    new_epoch: Activity,
}

struct Known {
    id: BuildId,
    /// None if its description cannot be read.
    build: Option<(&'static Build, Arc<OtherBuild>)>,
    learnt: Tick,
}

impl Builds {
    pub fn new(own: BuildId) -> Self {
        let (known, epoch, new_epoch) = Default::default();
        Self {
            own,
            known,
            epoch,
            new_epoch,
        }
    }
}

impl Backend {
    pub fn other_builds(&self) -> Vec<Arc<OtherBuild>> {
        self.builds_learnt_since(Tick::FIRST)
    }

    pub(super) fn builds_learnt_since(&self, tick: Tick) -> Vec<Arc<OtherBuild>> {
        let known = self.builds.known.read();
        let new = known.iter().filter(|known| known.learnt >= tick);
        Vec::from_iter(new.filter_map(|known| Some(Arc::clone(&known.build.as_ref()?.1))))
    }

    /// Fetches the builds of `listed` that are new to us, and forgets those that have lapsed. The
    /// list was asked for at `asked`.
    pub(super) async fn learn(
        &self,
        mut listed: Vec<BuildId>,
        asked: Tick,
    ) -> Result<(), StoreError> {
        let Builds { own, known, .. } = &self.builds;
        let has_lapsed = |it: &Known| it.learnt < asked && !listed.contains(&it.id);
        if known.read().iter().any(has_lapsed) {
            known.write().retain(|it| !has_lapsed(it));
        }
        listed.retain(|id| id != own && !known.read().iter().any(|it| it.id == *id));
        if listed.is_empty() {
            return Ok(());
        }
        for registration in self.store.registrations(&listed).await? {
            let (id, build) = (registration.id, self.open(&registration));
            let mut known = known.write();
            if !known.iter().any(|it| it.id == id) {
                let learnt = self.freshness.moment().tick;
                known.push(Known { id, build, learnt });
            }
        }
        Ok(())
    }

    fn open(&self, registration: &Registration) -> Option<(&'static Build, Arc<OtherBuild>)> {
        let Some(build) = registration.open() else {
            tracing::warn!(
                "cannot read another build's edges; only its live processes follow them"
            );
            return None;
        };
        if let Some(clash) = Clash::with(&self.cx, build) {
            tracing::warn!("{clash}");
        }
        let other = OtherBuild::new(self.cx.graph, build);
        for (event, key) in other.widened_edges() {
            tracing::warn!(
                event,
                key,
                "another build has an edge with a fan-out that this one does not run, so the event is widened while that build is listed"
            );
        }
        Some((build, Arc::new(other)))
    }

    /// Registers this build, unless it seems to be another service than one that was here first.
    pub(super) async fn join_builds(&self) -> Result<(), Error> {
        let is_listed = self.fetch_builds().await;
        let certain_clash = |known: &Known| {
            Clash::with(&self.cx, known.build.as_ref()?.0).filter(|clash| clash.is_certain)
        };
        if let Some(clash) = self.builds.known.read().iter().find_map(certain_clash)
            && !is_listed
        {
            return Err(Error::config(clash));
        }
        self.register().await;
        Ok(())
    }

    /// Learns of the builds that are listed, and tells whether this one is among them.
    async fn fetch_builds(&self) -> bool {
        let asked = self.freshness.moment().tick;
        let Ok(listed) = self.ask(|store| store.invalidate(&[], &[])).await else {
            return false;
        };
        let is_listed = listed.contains(&self.builds.own);
        let _ = self.learn(listed, asked).await;
        is_listed
    }

    /// Runs for ever. Loads register too, but a process may read only what others have loaded.
    pub async fn stay_registered(self: Arc<Self>) {
        loop {
            let new_epoch = &self.builds.new_epoch;
            let _ = tokio::time::timeout(self.registration_life() / 2, new_epoch.wait()).await;
            // This comes first, because the list can be lost again while we register.
            new_epoch.take();
            tokio::join!(self.fetch_builds(), self.register());
        }
    }

    /// Says that this process has taken a stored value of `epoch`. If that epoch is new to us, the
    /// list of builds may have been lost with the last one, so this build registers again.
    pub fn on_value_of(&self, epoch: &Guard) {
        let is_known = epoch.token() == *self.builds.epoch.read();
        if self.is_registered && !is_known {
            self.builds.new_epoch.mark();
        }
    }

    async fn register(&self) {
        let epoch = [(Name::epoch(), self.registration_life())];
        if let Ok(replies) = self.ask(|store| store.ensure(&epoch)).await {
            *self.builds.epoch.write() = replies.first().map(|it| it.token);
        }
    }

    fn registration_life(&self) -> Duration {
        let keys = self.cx.graph.key_positions();
        let lives = keys.map(|key| self.cx.timings(key).guard_life);
        lives.fold(SHORTEST_REGISTRATION, Duration::max)
    }
}
