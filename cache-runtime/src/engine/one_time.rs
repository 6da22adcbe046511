//! One-time tokens. The store sees only a token's SHA-256, so a copy of it cannot be replayed.

use std::sync::Arc;

use sha2::{Digest, Sha256};

use crate::backend::Backend;
use crate::context::Context;
use crate::graph::{TokenDesc, TokenIx};
use crate::id::{IdValue, check_lens};
use crate::protocol::envelope::OneTimeRecord;
use crate::protocol::name::Name;
use crate::store::LEASE;
use crate::{Codec, Error};

const SECRET_BYTES: usize = 32;

/// The one-time tokens of one declaration, for one value of each of its ids.
pub(crate) struct OneTimeTokens {
    cx: Arc<Context>,
    backend: Arc<Backend>,
    token: TokenIx,
    ids: Vec<IdValue<'static>>,
}

impl OneTimeTokens {
    pub fn new(
        cx: &Arc<Context>,
        backend: &Arc<Backend>,
        token: TokenIx,
        ids: &[IdValue<'_>],
    ) -> Result<Self, Error> {
        check_lens(cx.graph, cx.graph[token].ids, ids)?;
        let (cx, backend) = (Arc::clone(cx), Arc::clone(backend));
        let ids = ids.iter().map(IdValue::to_static).collect();
        Ok(Self {
            cx,
            backend,
            token,
            ids,
        })
    }

    /// Stores `body`, and gives the secret that takes it out again.
    pub async fn issue(self, body: Vec<u8>) -> Result<String, Error> {
        let TokenDesc { name: key, ttl, .. } = self.cx.graph[self.token];
        let (limit, codec) = (self.cx.settings.max_value_size, self.cx.settings.codec);
        if body.len() as u64 > limit {
            return Err(Error::TooLarge { key, limit });
        }
        let mut secret = [0; SECRET_BYTES];
        getrandom::fill(&mut secret).map_err(Error::random)?;
        let secret = hex(&secret);

        let epoch = [(Name::epoch(), ttl + LEASE)];
        let epoch = self.backend.ask(|store| store.ensure(&epoch)).await;
        let epoch = epoch.map_err(Error::store)?.pop();
        let epoch = epoch.ok_or_else(|| Error::store("it gave no epoch"))?.token;
        let (name, body) = (self.name(&secret), &body);
        let bytes = OneTimeRecord { epoch, codec, body }.seal();
        let put = self.backend.ask(|store| store.put_once(&name, &bytes, ttl));
        put.await.map(|()| secret).map_err(Error::store)
    }

    /// Takes out what `secret` stands for, if it is still there.
    pub async fn consume(self, secret: String) -> Result<Option<(Codec, Vec<u8>)>, Error> {
        if secret.len() != 2 * SECRET_BYTES || !secret.bytes().all(|it| it.is_ascii_hexdigit()) {
            return Ok(None);
        }
        let (name, epoch) = (self.name(&secret), [Name::epoch()]);
        let taken = self.backend.ask(|store| store.take_once(&name)).await;
        let Some(bytes) = taken.map_err(Error::store)? else {
            return Ok(None);
        };
        // The epoch is read second: a failover that brought the record back has then changed it.
        let epoch = self.backend.ask(|store| store.read(&epoch, &[])).await;
        let epoch = epoch.map_err(Error::store)?.tokens;
        let key = self.cx.graph[self.token].name;
        let record = OneTimeRecord::open(&bytes).ok_or(Error::UnknownFormat { key })?;
        Ok((epoch == [Some(record.epoch)]).then(|| (record.codec, record.body.to_vec())))
    }

    fn name(&self, secret: &str) -> Name {
        let digest = hex(&Sha256::digest(secret));
        Name::one_time(self.cx.graph, self.token, &self.ids, &digest)
    }
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}
