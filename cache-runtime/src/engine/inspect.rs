//! A look at one stored entry, which changes nothing.

#![allow(missing_docs)]

use std::time::Duration;

use super::{Engine, place};
use crate::id::EntryId;
use crate::protocol::envelope::Envelope;
use crate::{Codec, Error};

#[derive(Debug, Clone)]
pub struct Inspection {
    /// The entry's own guard first, and those of its value's tags last.
    pub guards: Vec<(String, GuardState)>,
    /// Under this schema's fingerprint of the key. Deleting its own guard removes it.
    pub value: Option<StoredValue>,
    /// There are bytes, but not in a format that this build knows.
    pub unreadable: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum GuardState {
    /// It has the token that the value was loaded under, or there is no value to compare.
    Intact,
    /// Deleted, expired or never made.
    Missing,
    /// Deleted, and made again since.
    Replaced,
}

#[derive(Debug, Clone)]
pub struct StoredValue {
    pub age: Duration,
    /// None once it has expired, and can only stand in.
    pub expires_in: Option<Duration>,
    pub codec: Codec,
    pub body: Vec<u8>,
}

impl Engine {
    pub async fn probe(&self) -> Result<(), Error> {
        self.store.probe().await.map_err(Error::store)
    }

    pub async fn inspect(&self, entry: &EntryId) -> Result<Inspection, Error> {
        let mut names = entry.guards(self.graph);
        let codecs: Vec<Codec> = (0..).map_while(Codec::from_number).collect();
        let places: Vec<_> = codecs
            .iter()
            .map(|codec| place(self.graph, entry.key, &names[0], *codec))
            .collect();
        let entries = self
            .store
            .read(&[], &places)
            .await
            .map_err(Error::store)?
            .entries;
        let stored = codecs
            .into_iter()
            .zip(entries)
            .find_map(|(codec, entry)| Some((codec, entry.value?)));
        let opened = stored
            .as_ref()
            .and_then(|(codec, stored)| Some((*codec, stored.now, Envelope::open(&stored.bytes)?)));

        let mut stamp = Vec::new();
        let value = opened.map(|(codec, now, (envelope, body))| {
            names.extend(envelope.tags);
            stamp = envelope.stamp;
            StoredValue {
                age: now.saturating_sub(envelope.expires.saturating_sub(envelope.life)),
                expires_in: envelope.expires.checked_sub(now),
                codec,
                body: body.to_vec(),
            }
        });
        let tokens = self
            .store
            .read(&names, &[])
            .await
            .map_err(Error::store)?
            .tokens;
        let guards = names
            .iter()
            .zip(tokens)
            .enumerate()
            .map(|(at, (name, token))| {
                let state = match token {
                    None => GuardState::Missing,
                    Some(token) if value.is_some() && stamp.get(at) != Some(&token) => {
                        GuardState::Replaced
                    }
                    Some(_) => GuardState::Intact,
                };
                (name.text().to_owned(), state)
            });
        Ok(Inspection {
            guards: guards.collect(),
            unreadable: stored.is_some() && value.is_none(),
            value,
        })
    }
}
