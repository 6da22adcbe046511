//! The operations that take more than one request for each item.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use redis::Value;

use super::client::Resend;
use super::request::Request;
use super::session::Session;
use super::{RedisStore, reply, tracking};
use crate::protocol::build::{BuildId, Registration};
use crate::protocol::name::{Name, Owner};
use crate::protocol::token::Token;
use crate::store::{Churn, Ensured, StoreError, churn_with_tags, with_slack};

const SCAN_STEP: &str = "1000";

impl RedisStore {
    pub(super) async fn ensure(
        &self,
        guards: &[(Name, Duration)],
    ) -> Result<Vec<Ensured>, StoreError> {
        let build_in = |guard: &Name| self.build.get().filter(|_| guard.is_epoch());
        let mut in_full = !self.is_described.swap(true, Relaxed);
        let replies = loop {
            let request = |(guard, life): &(Name, Duration)| match build_in(guard) {
                Some(build) => self
                    .keys
                    .register(self.tokens.next(), *life, build, in_full),
                None => self.keys.ensure(guard, self.tokens.next(), *life),
            };
            // Where the guards exist, the script writes nothing, and so a replica would run it.
            let build = |session: &Session| {
                let requests = guards.iter().map(request);
                requests.chain(self.role_check(session)).collect()
            };
            let mut replies = self.client.run(Resend::Safe, build).await?;
            replies.truncate(guards.len());
            if in_full || !replies.contains(&Value::Int(0)) {
                break replies;
            }
            in_full = true;
        };
        let ensured = |((guard, life), reply): (&(Name, Duration), Value)| {
            let mut ensured = reply::ensured(reply)?;
            // The epoch must be ensured again before the registration lapses.
            if build_in(guard).is_some() {
                ensured.life = ensured.life.min(with_slack(*life));
            }
            Ok(ensured)
        };
        guards.iter().zip(replies).map(ensured).collect()
    }

    pub(super) async fn churn(&self, guards: &[Name]) -> Result<Vec<Churn>, StoreError> {
        let build = |session: &Session| {
            let requests = guards.iter().map(|guard| self.keys.churn(guard));
            requests.chain(self.role_check(session)).collect()
        };
        let replies = self.client.run(Resend::Safe, build).await?.into_iter();
        replies.take(guards.len()).map(reply::churn).collect()
    }

    pub(super) async fn registrations(
        &self,
        builds: &[BuildId],
    ) -> Result<Vec<Registration>, StoreError> {
        let found = self.each(builds, |id| self.keys.description(*id), reply::bytes);
        let both = builds.iter().zip(found.await?);
        Ok(Vec::from_iter(both.filter_map(|(id, bytes)| {
            Some(Registration {
                id: *id,
                bytes: bytes?,
            })
        })))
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

    /// Sent after requests for tokens, so that a demoted primary fails them. A cluster needs no such
    /// check, because its replicas redirect reads too.
    pub(super) fn role_check(&self, session: &Session) -> Option<Request> {
        (!session.is_cluster()).then(|| self.keys.role_check())
    }

    pub(super) async fn invalidate(
        &self,
        guards: &[Name],
        notices: &[Vec<u8>],
    ) -> Result<Vec<BuildId>, StoreError> {
        // Neither a cluster nor a server with several threads keeps the order of a pipeline.
        let churn = churn_with_tags(guards);
        if !churn.is_empty() {
            let delete = |(name, tags): &(&Name, Vec<u64>)| self.keys.delete_churn(name, tags);
            self.each(&churn, delete, reply::deleted).await?;
        }
        let rest = Vec::from_iter(guards.iter().filter(|name| !name.is_churn()));
        let publish = |notice: &Vec<u8>| self.keys.publish(notice);
        // A notice that comes before its delete is harmless, but wasted.
        let is_cluster = self.client.session_in_time().await?.is_cluster();
        let (now, later) = notices.split_at(if is_cluster { 0 } else { notices.len() });
        let build = |_: &_| {
            let deletes = rest.iter().map(|name| self.keys.delete(name));
            (deletes
                .chain(now.iter().map(publish))
                .chain([self.keys.builds()]))
            .collect()
        };
        let mut replies = self.client.run(Resend::Safe, build).await?;
        let builds = reply::builds(replies.pop().unwrap_or_default());
        let mut published = replies.split_off(rest.len());
        replies.into_iter().try_for_each(reply::deleted)?;
        if !later.is_empty() {
            published = self.each(later, publish, Ok).await?;
        }
        let refusal = published
            .into_iter()
            .find_map(|reply| reply::accepted(reply).err());
        if let Some(error) = refusal {
            self.publish_warning.call_once(|| {
                tracing::warn!(%error, "cannot publish; our invalidations will take local_ttl to show elsewhere");
            });
        }
        builds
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
