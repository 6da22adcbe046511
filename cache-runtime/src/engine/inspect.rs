//! A look at one stored entry, which changes nothing.

#![allow(missing_docs)]

use std::time::Duration;

use crate::Codec;
use crate::graph::Graph;
use crate::id::EntryId;
use crate::protocol::envelope::Envelope;
use crate::store::{Place, Store, StoreError, Stored};

#[derive(Debug, Clone)]
pub struct Inspection {
    /// The entry's own guard first, and those of its value's tags last.
    pub guards: Vec<(String, GuardState)>,
    /// The value under this schema's fingerprint of the key. It goes when the entry's own guard does.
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

pub(super) async fn inspect(
    graph: &Graph,
    store: &dyn Store,
    entry: &EntryId,
) -> Result<Inspection, StoreError> {
    let mut names = entry.guards(graph);
    let codecs = || (0..).map_while(Codec::from_number);
    let place = |codec| Place::new(&graph[entry.key], &names[0], codec);
    let places: Vec<_> = codecs().map(place).collect();
    let mut found = codecs().zip(store.read(&[], &places).await?.entries);
    let stored = found.find_map(|(codec, entry)| Some((codec, entry.value?)));

    let mut stamp = Vec::new();
    let value = stored.as_ref().and_then(|(codec, Stored { bytes, now })| {
        let (envelope, body) = Envelope::open(bytes)?;
        names.extend(envelope.tags);
        stamp = envelope.stamp;
        Some(StoredValue {
            age: now.saturating_sub(envelope.expires.saturating_sub(envelope.life)),
            expires_in: envelope.expires.checked_sub(*now),
            codec: *codec,
            body: body.to_vec(),
        })
    });
    let tokens = store.read(&names, &[]).await?.tokens;
    let states = tokens.iter().enumerate().map(|(at, token)| match token {
        None => GuardState::Missing,
        Some(token) if value.is_some() && stamp.get(at) != Some(token) => GuardState::Replaced,
        Some(_) => GuardState::Intact,
    });
    let names = names.iter().map(|name| name.text().to_owned());
    Ok(Inspection {
        guards: names.zip(states).collect(),
        unreadable: stored.is_some() && value.is_none(),
        value,
    })
}
