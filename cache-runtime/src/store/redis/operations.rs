//! The operations that take more than one request for each item.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use smallvec::{SmallVec, smallvec};

use super::client::Resend;
use super::request::Request;
use super::session::Session;
use super::{RedisStore, reply, tracking};
use crate::protocol::name::{Name, Owner};
use crate::protocol::token::Token;
use crate::store::{Claim, Claimed, Ensured, Found, Place, StoreError};

const SCAN_STEP: &str = "1000";

impl RedisStore {
    pub(super) async fn read(
        &self,
        guards: &[Name],
        places: &[Place],
    ) -> Result<Found, StoreError> {
        // No copy outlasts the proof of its epoch. Where that is tracked, the heartbeat checks the role.
        let checks_role = guards.iter().any(|name| name.is_epoch() || name.is_churn());
        // For each place, which reply has the time on its node.
        let clocks = parking_lot::Mutex::new(Vec::new());
        let build = |session: &Session| {
            let mut requests = Vec::with_capacity(guards.len() + places.len() + 2);
            requests.extend(guards.iter().map(|guard| self.keys.token(guard)));
            requests.extend(places.iter().map(|place| self.keys.entry(place)));
            let mut asked: SmallVec<[_; 4]> = smallvec![None; session.nodes.len()];
            let clock = |(at, place): (usize, &Place)| {
                *asked[session.node_of(&requests[at])].get_or_insert_with(|| {
                    requests.push(self.keys.time(place));
                    requests.len() - 1
                })
            };
            *clocks.lock() = (guards.len()..).zip(places).map(clock).collect();
            requests.extend(self.role_check(session).filter(|_| checks_role));
            requests
        };
        let mut replies = self.client.run(Resend::Safe, build).await?;
        let mut entries = Vec::with_capacity(places.len());
        for (at, clock) in (guards.len()..).zip(clocks.into_inner()) {
            let now = reply::time(&replies[clock])?;
            entries.push(reply::entry(std::mem::take(&mut replies[at]), now)?);
        }
        let tokens = replies.into_iter().take(guards.len()).map(reply::token);
        let tokens = tokens.collect::<Result<_, _>>()?;
        Ok(Found { tokens, entries })
    }

    pub(super) async fn ensure(
        &self,
        guards: &[(Name, Duration)],
    ) -> Result<Vec<Ensured>, StoreError> {
        let request =
            |(guard, life): &(Name, Duration)| self.keys.ensure(guard, self.tokens.next(), *life);
        // Where the guards exist, the script writes nothing, and so a replica would run it.
        let build = |session: &Session| {
            let requests = guards.iter().map(request);
            requests.chain(self.role_check(session)).collect()
        };
        let replies = self.client.run(Resend::Safe, build).await?;
        let replies = replies.into_iter().take(guards.len());
        replies.map(reply::ensured).collect()
    }

    pub(super) async fn claim(&self, claims: &[Claim]) -> Result<Vec<Claimed>, StoreError> {
        let is_first = AtomicBool::new(true);
        let build = |_: &_| {
            let create = is_first.swap(false, Relaxed);
            Vec::from_iter(claims.iter().map(|claim| self.keys.claim(claim, create)))
        };
        let replies = self.client.run(Resend::Safe, build).await?;
        replies.into_iter().map(reply::claimed).collect()
    }

    pub(super) async fn heartbeat(&self) -> Result<Option<Token>, StoreError> {
        let beat = |session: Arc<Session>| async move {
            let epoch = self.keys.token(&Name::epoch());
            let requests = Vec::from_iter([epoch].into_iter().chain(self.role_check(&session)));
            let slots = tracking::check_slots(&session, session.node_of(&requests[0]));
            Ok(tokio::try_join!(session.run(&requests), slots)?.0)
        };
        let mut replies = self.client.attempt(Resend::Safe, beat).await?;
        reply::token(replies.swap_remove(0))
    }

    /// It follows requests for tokens. A cluster needs none, because its replicas redirect reads too.
    fn role_check(&self, session: &Session) -> Option<Request> {
        (!session.is_cluster()).then(|| self.keys.role_check())
    }

    pub(super) async fn invalidate(
        &self,
        guards: &[Name],
        notices: &[Vec<u8>],
    ) -> Result<(), StoreError> {
        let (churn, rest): (Vec<&Name>, Vec<&Name>) =
            guards.iter().partition(|name| name.is_churn());
        let publish = |notice: &Vec<u8>| self.keys.publish(notice);
        let mut published = Vec::new();
        if self.client.session_in_time().await?.is_cluster() {
            // Nodes keep no order between them.
            for stage in [churn, rest].iter().filter(|stage| !stage.is_empty()) {
                self.each(stage, |name| self.keys.delete(name), reply::deleted)
                    .await?;
            }
            if !notices.is_empty() {
                published = self.each(notices, publish, Ok).await?;
            }
        } else {
            let deletes = || churn.iter().chain(&rest).map(|name| self.keys.delete(name));
            let build = |_: &_| deletes().chain(notices.iter().map(publish)).collect();
            let mut replies = self.client.run(Resend::Safe, build).await?;
            published = replies.split_off(guards.len());
            replies.into_iter().try_for_each(reply::deleted)?;
        }
        let refusal = published
            .into_iter()
            .find_map(|reply| reply::accepted(reply).err());
        if let Some(error) = refusal.filter(|_| !self.publish_refused.swap(true, Relaxed)) {
            tracing::warn!(%error, "cannot publish; our invalidations will take local_ttl to show elsewhere");
        }
        Ok(())
    }

    pub(super) async fn purge(&self, owner: &Owner) -> Result<u64, StoreError> {
        let remove = |mut names: Vec<Name>| async move {
            names.retain(|name| owner.owns(name.text()));
            let unlink = |name: &Name| self.keys.unlink(name);
            let removed = self.each(&names, unlink, reply::typed::<bool>).await?;
            Ok(removed.into_iter().map(u64::from).sum::<u64>())
        };
        Ok(self.scan(owner.segment(), remove).await?.iter().sum())
    }

    /// Gives `visit` the namespace's names that contain `text`, a few at a time.
    pub(super) async fn scan<T, F: Future<Output = Result<T, StoreError>>>(
        &self,
        text: &str,
        visit: impl Fn(Vec<Name>) -> F,
    ) -> Result<Vec<T>, StoreError> {
        let (pattern, mut results) = (self.keys.pattern(text), Vec::new());
        for node in &self.client.session_in_time().await?.nodes {
            let mut next = Some("0".to_owned());
            while let Some(cursor) = next {
                let command = ["SCAN", &cursor, "MATCH", &pattern, "COUNT", SCAN_STEP];
                let (cursor, keys): (String, Vec<Vec<u8>>) =
                    reply::typed(node.link.call(&command).await?)?;
                let names = keys.iter().filter_map(|key| self.keys.name(key)).collect();
                results.push(visit(names).await?);
                next = Some(cursor).filter(|cursor| cursor != "0");
            }
        }
        Ok(results)
    }
}
