//! Reads and writes of values. Large ones have connections of their own, so that they hold up no
//! other request. Those neither track nor check for a failover, so no token is taken from them.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use foldhash::HashMap;
use parking_lot::{Mutex, RwLock};
use smallvec::{SmallVec, smallvec};

use super::RedisStore;
use super::client::{Client, Resend};
use super::reply::{self, Held};
use super::request::Request;
use super::session::Session;
use crate::protocol::name::Name;
use crate::protocol::token::Token;
use crate::store::{
    Claim, Claimed, Finish, Found, FoundEntry, Outcome, Place, StoreError, Stored, ValueShape,
};

pub(super) const LARGE: usize = 512 << 10;

/// For each shape of which a value has been seen, whether any was large.
#[derive(Default)]
pub(super) struct Sizes(RwLock<HashMap<ValueShape, bool>>);

impl Sizes {
    fn note(&self, place: &Place, is_large: bool) {
        if self.has_large(place).is_none_or(|known| is_large && !known) {
            *self.0.write().entry(place.shape).or_default() |= is_large;
        }
    }

    fn has_large(&self, place: &Place) -> Option<bool> {
        self.0.read().get(&place.shape).copied()
    }
}

type Entries = Vec<(Option<Token>, Held)>;

impl RedisStore {
    pub(super) async fn read(
        &self,
        guards: &[Name],
        places: &[Place],
    ) -> Result<Found, StoreError> {
        // Leaving out a large value takes a script. That is used for a shape that is known to have
        // large values, and for several values of unknown size.
        let request = |place: &Place| match self.sizes.has_large(place) {
            Some(true) => self.keys.peek(place),
            None if places.len() > 1 => self.keys.peek(place),
            _ => self.keys.entry(place),
        };
        let (tokens, entries) = self.read_on(&self.client, guards, places, request).await?;
        let (own, held): (Vec<_>, Vec<_>) = entries.into_iter().unzip();
        let values = self.values(places.iter().zip(held).collect()).await?;
        let entry = |(token, value)| FoundEntry { token, value };
        let entries = own.into_iter().zip(values).map(entry).collect();
        Ok(Found { tokens, entries })
    }

    async fn read_on(
        &self,
        client: &Arc<Client>,
        guards: &[Name],
        places: &[Place],
        request: impl Fn(&Place) -> Request,
    ) -> Result<(Vec<Option<Token>>, Entries), StoreError> {
        // Every copy needs a proof of the epoch, so it is enough to check the server's role when
        // the epoch is read. While the epoch is tracked, the heartbeat does that.
        let checks_role = guards.iter().any(Name::is_epoch);
        // For each place, which reply has the time on its node.
        let clocks = Mutex::new(Vec::new());
        let build = |session: &Session| {
            let mut requests = Vec::with_capacity(guards.len() + places.len() + 2);
            requests.extend(guards.iter().map(|guard| self.keys.token(guard)));
            requests.extend(places.iter().map(&request));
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
        let mut replies = client.run(Resend::Safe, build).await?;
        let mut entries = Vec::with_capacity(places.len());
        for (at, clock) in (guards.len()..).zip(clocks.into_inner()) {
            let now = self.keys.clock.read(&replies[clock])?;
            entries.push(reply::entry(std::mem::take(&mut replies[at]), now)?);
        }
        let tokens = replies.into_iter().take(guards.len()).map(reply::token);
        Ok((tokens.collect::<Result<_, _>>()?, entries))
    }

    /// Fetches those that are large. A value needs no token beside it, since it carries its stamp.
    async fn values(&self, found: Vec<(&Place, Held)>) -> Result<Vec<Option<Stored>>, StoreError> {
        let large = found.iter().filter(|(_, held)| matches!(held, Held::Large));
        let large = Vec::from_iter(large.map(|(place, _)| Place::clone(place)));
        let mut fetched = Vec::new().into_iter();
        if !large.is_empty() {
            let read = self.read_on(&self.bulk, &[], &large, |place| self.keys.entry(place));
            fetched = Box::pin(read).await?.1.into_iter();
        }
        let value = |(place, mut held): (&Place, Held)| {
            if matches!(held, Held::Large) {
                held = fetched.next()?.1;
            }
            let Held::Value(stored) = held else {
                return None;
            };
            self.sizes.note(place, stored.bytes.len() > LARGE);
            Some(stored)
        };
        Ok(found.into_iter().map(value).collect())
    }

    pub(super) async fn claim(&self, claims: &[Claim]) -> Result<Vec<Claimed>, StoreError> {
        let is_first = AtomicBool::new(true);
        let build = |_: &_| {
            let create = is_first.swap(false, Relaxed);
            Vec::from_iter(claims.iter().map(|claim| self.keys.claim(claim, create)))
        };
        let replies = self.client.run(Resend::Safe, build).await?;
        let replies: Result<Vec<_>, _> = replies.into_iter().map(reply::claimed).collect();
        let (outcomes, held): (Vec<_>, Vec<_>) = replies?.into_iter().unzip();
        let places = claims.iter().map(|claim| &claim.lease.place);
        let values = self.values(places.zip(held).collect()).await?;
        let outcome = |(outcome, value): (_, Option<_>)| value.map_or(outcome, Claimed::Filled);
        Ok(outcomes.into_iter().zip(values).map(outcome).collect())
    }

    pub(super) async fn finish(&self, loads: &[Finish]) -> Result<Vec<bool>, StoreError> {
        let mut client = &self.client;
        for load in loads {
            if let Outcome::Value(bytes) = &load.outcome {
                self.sizes.note(&load.lease.place, bytes.len() > LARGE);
                if bytes.len() > LARGE {
                    client = &self.bulk;
                }
            }
        }
        let build = |_: &_| loads.iter().map(|load| self.keys.finish(load)).collect();
        let replies = client.run(Resend::Safe, build).await?;
        replies.into_iter().map(reply::typed).collect()
    }
}
